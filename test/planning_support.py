"""Sending a problem file's cases through the planner's client, and judging limits."""

import judge
import numpy as np
from scipy.spatial.transform import Rotation


def client_arguments(problems):
    """The arguments of `PlannerClient.plan` for the data of a problem file."""
    cases = problems["cases"]
    arguments = {name: problems[name] for name in ("model", "horizon", "duration")}
    arguments["starts"] = [case["start"] for case in cases]
    if problems["model"] == "quadrotor":
        arguments["goals"] = [case["goal"] for case in cases]
        for shape in ("sphere", "cylinder"):
            arguments[f"own_{shape}s"] = [
                [[*o["center"], o["radius"]] for o in case["obstacles"] if o["shape"] == shape]
                for case in cases
            ]
    return arguments


def excesses(batch, x, u, parts=10):
    """How far each flight goes beyond each limit, with its intervals flown in finer steps."""
    p, limits = batch.params, batch.params.limits
    mass, inertia = p.vehicle.mass[:, None, None], p.vehicle.inertia[:, None]

    def rate(x, u):
        omega = x[..., 10:]
        spin = (u[..., 1:] - np.cross(omega, inertia * omega)) / inertia
        return np.concatenate([judge.quadrotor(x, u / mass)[..., :10], spin], -1)

    states = [x[:, :-1]]
    for _ in range(parts):
        states.append(
            judge.rk4(rate, states[-1], u, p.duration[:, None, None] / batch.horizon / parts)
        )
    fine = np.stack(states, axis=2).reshape(len(x), (parts + 1) * batch.horizon, 13)
    r, q = fine[..., :3], fine[..., 6:10]
    up = judge.rotate(q / np.linalg.norm(q, axis=-1, keepdims=True), np.array([0.0, 0, 1]))
    found = {
        "fence": np.maximum(limits.fence_min[:, None] - r, r - limits.fence_max[:, None]).max(2),
        "speed": np.linalg.norm(fine[..., 3:6], axis=-1) - limits.speed[:, None],
        "tilt": np.arccos(up[..., 2].clip(-1, 1)) - limits.tilt[:, None],
        "rate": (abs(fine[..., 10:]) - limits.body_rate[:, None]).max(2),
        "box": np.full(r.shape[:2], -np.inf),
    }
    for case, slot in np.argwhere(p.boxes.size.any(axis=2)):
        center, size, yaw = (values[case, slot] for values in p.boxes)
        beyond = abs(Rotation.from_euler("z", -yaw).apply(r[case] - center)) - size / 2
        distance = np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(axis=1).clip(None, 0)
        found["box"][case] = np.maximum(found["box"][case], p.margin[case] - distance)
    return {kind: values.max(axis=1) for kind, values in found.items()}

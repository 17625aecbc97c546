"""Quadrotor flights far from the benchmark's, beside IPOPT. Needs CasADi.

python benchmarks/far_flights.py [--count 200] [--seed 0] [--method auto]

Distance (0.3 to 200 m), duration (1 to 60 s) and mass (30 g to 20 kg) are log-uniform. A flight
that needs more than 1 g is drawn again. Half have a sphere across the straight line, which IPOPT
must clear only at the nodes.
"""

import argparse
from typing import Any

import casadi as ca
import numpy as np

from ucenter_ros import runtime
from ucenter_ros.planning.planner import Planner
from ucenter_ros.planning.problem_file import parse_problems

HORIZON, GRAVITY = 40, 9.81
LEVEL = [0, 0, 0, 1, 0, 0, 0, 0, 0, 0]


def draw(rng: np.random.Generator) -> dict[str, Any]:
    while True:
        distance, duration, mass = np.exp(rng.uniform(*np.log([[0.3, 1, 0.03], [200, 60, 20]])))
        if 6 * distance / duration**2 < GRAVITY:
            break
    direction, aside = rng.normal(size=(2, 3)) * [1, 1, 0.3]
    goal = distance * direction / np.linalg.norm(direction)
    aside = np.cross(aside, goal)
    radius = distance * rng.uniform(0.08, 0.15)
    center = goal * rng.uniform(0.4, 0.6) + 0.5 * radius * aside / np.linalg.norm(aside)
    inertia = 0.01 * mass ** (5 / 3) * np.array([1, 1, 2])
    sphere = {"shape": "sphere", "center": center.tolist(), "radius": radius}
    return {
        "start": [0, 0, 0, *LEVEL],
        "goal": goal.tolist(),
        "duration": duration,
        "obstacles": [sphere] if rng.random() < 0.5 else [],
        "vehicle": {
            "mass": mass,
            "inertia": inertia.tolist(),
            "max_thrust": mass * GRAVITY * rng.uniform(1.8, 3),
            "max_torque": [inertia[0] * rng.uniform(50, 200)] * 3,
        },
    }


def ipopt() -> ca.Function:
    """The flight as a program in accelerations, with (dt, mass, inertia, sphere) as parameters."""
    z, p = ca.SX.sym("z", 17), ca.SX.sym("p", 9)
    dt, mass, inertia, center, radius = p[0], p[1], p[2:5], p[5:8], p[8]

    def rate(x: ca.SX) -> ca.SX:
        w, axis, omega, push = x[6], x[7:10], x[10:], ca.vertcat(0, 0, z[13])
        twice = 2 * ca.cross(axis, push)
        linear = push + w * twice + ca.cross(axis, twice) - ca.vertcat(0, 0, GRAVITY)
        turn = ca.vertcat(-ca.dot(axis, omega), w * omega + ca.cross(axis, omega)) / 2
        return ca.vertcat(x[3:6], linear, turn, z[14:] - ca.cross(omega, inertia * omega) / inertia)

    a = rate(z[:13])
    b = rate(z[:13] + dt / 2 * a)
    c = rate(z[:13] + dt / 2 * b)
    following = z[:13] + dt / 6 * (a + 2 * b + 2 * c + rate(z[:13] + dt * c))
    effort = 0.1 * (mass * (z[13] - GRAVITY)) ** 2 + ca.sumsqr(inertia * z[14:])
    cost = dt * (effort + 0.1 * ca.sumsqr(z[10:13]) + 0.01 * ca.sumsqr(z[3:6]))
    stage = ca.Function("stage", [z, p], [following, cost, ca.norm_2(z[:3] - center) - radius])
    plan = ca.SX.sym("plan", 17, HORIZON + 1)
    ends, costs, room = stage.map(HORIZON)(plan[:, :-1], p)
    rows = ca.vertcat(ca.vec(ends - plan[:13, 1:]), room.T)
    program = {"x": ca.vec(plan), "p": p, "f": ca.sum2(costs), "g": rows}
    options = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-9}
    return ca.nlpsol("flight", "ipopt", program, {"print_time": False, "ipopt": options})


def optimum(solver: ca.Function, case: dict[str, Any]) -> tuple[float, float]:
    """IPOPT's cost from a straight line, or NaN, and the error in its quaternion's length."""
    vehicle, sphere = (
        case["vehicle"],
        (case["obstacles"] or [{"center": [1e3] * 3, "radius": 0}])[0],
    )
    guess = np.linspace(
        [*case["start"], GRAVITY, 0, 0, 0], [*case["goal"], *LEVEL, GRAVITY, 0, 0, 0], HORIZON + 1
    )
    spin = np.divide(vehicle["max_torque"], vehicle["inertia"])
    lower, upper = np.full_like(guess, -np.inf), np.full_like(guess, np.inf)
    lower[:, 13:], upper[:, 13:] = [0, *-spin], [vehicle["max_thrust"] / vehicle["mass"], *spin]
    for bound in (lower, upper):
        bound[0, :13], bound[-1, :6], bound[-1, 13:] = guess[0, :13], guess[-1, :6], guess[-1, 13:]
    data = [case["duration"] / HORIZON, vehicle["mass"], *vehicle["inertia"], *sphere["center"]]
    found = solver(
        x0=guess.ravel(), p=[*data, sphere["radius"]], lbx=lower.ravel(), ubx=upper.ravel(),
        lbg=0, ubg=np.r_[np.zeros(13 * HORIZON), np.full(HORIZON, np.inf)],
    )  # fmt: skip
    lengths = np.linalg.norm(np.reshape(found["x"].full(), guess.shape)[:, 6:10], axis=1)
    return float(found["f"]) if solver.stats()["success"] else np.nan, abs(lengths - 1).max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    rng, solver = np.random.default_rng(options.seed), ipopt()
    cases = [draw(rng) for _ in range(options.count)]
    best, drift = np.array([optimum(solver, case) for case in cases]).T
    runtime.prepare("cpu")
    problems = {"model": "quadrotor", "horizon": HORIZON, "cases": cases}
    plans = Planner(options.method).solve(parse_problems(problems))
    known = np.isfinite(best)
    ratio = np.where(plans.success, plans.cost / best, np.inf)[known]
    print(f"IPOPT solved {known.sum()} of {len(cases)}, and we {plans.success.sum()}")
    print(f"within 2% of its cost: {np.mean(ratio <= 1.02):.1%}; the worst is {ratio.max():.3f}")
    sound = ratio[drift[known] < 0.01]
    print(f"of the {len(sound)} whose quaternion keeps its length: {np.mean(sound <= 1.02):.1%}")
    print(f"{1e3 * plans.solve_seconds / len(cases):.1f} ms a plan")


if __name__ == "__main__":
    main()

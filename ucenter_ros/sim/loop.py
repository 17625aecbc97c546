"""The closed loop without ROS: a plant, and the same supervisor that the node runs."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ucenter_ros.control.settings import Settings
from ucenter_ros.control.supervisor import Supervisor
from ucenter_ros.control.types import BOX, CYLINDER, ELLIPSOID, Marker, Obstacles, Odometry
from ucenter_ros.mpc.targets import sample_path
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import Mission
from ucenter_ros.sim.plants import Plant, make_plant
from ucenter_ros.sim.record import ARRIVED, Flight, Tube
from ucenter_ros.sim.scanner import BODY, MOUNT, Scanner
from ucenter_ros.world.errands import Errands
from ucenter_ros.world.transforms import TransformBuffer

_MARKER_PERIOD = 0.05  # s between reports of the obstacles that move
_SCAN_DELAY = 0.03  # s from a scan's stamp to its arrival
_TUBE_PERIOD = 0.5  # s between the plans that are recorded
_MARKER_TYPES = {BOX: 1, ELLIPSOID: 2, CYLINDER: 3}


def fly(
    mission: Mission,
    settings: Settings,
    plant: str | Plant = "ideal",
    seed: int = 0,
    command: str = "wrench",
    *,
    linger: float = math.inf,
    watch: Callable[[float, Supervisor], None] | None = None,
    errands: Errands | None = None,
) -> Flight:
    """Fly a mission at `supervisor.max_rate`, as fast as the computer goes.

    It ends early once the vehicle has come to the goal and stayed for `linger` seconds.
    `watch` is called before each step, and may retune the supervisor. A mission with a sensor is
    flown with `map.enabled`.
    """
    if isinstance(plant, str):
        plant = make_plant(plant, mission, settings, seed, command)
    scanner = mission.sensor and Scanner(mission, mission.sensor, seed)
    if scanner:
        settings = updated(settings, {"map.enabled": True})
    frames, scans = TransformBuffer(), deque[tuple[float, Any]]()
    frames.add([MOUNT], static=True)
    supervisor = Supervisor(settings, frames.resolve, errands=errands)
    period = 1 / settings.supervisor.max_rate
    if mission.cubes and not scanner:
        supervisor.edit_obstacles(mission.cubes.markers(), 0.0)
    rows, tubes, routes = list[dict[str, Any]](), list[Tube](), list[np.ndarray]()
    shown, target, shown_at, away_at = None, None, -math.inf, math.inf
    for index in range(max(round(mission.duration / period), 1)):
        time, truth = index * period, plant.state.copy()
        stamp = round(time * 1e9)
        if scanner:
            scans.extend((time + _SCAN_DELAY, scan) for scan in scanner.scans(stamp, time, truth))
            while scans and scans[0][0] <= time:
                supervisor.add_scan(scans.popleft()[1])
        elif time - shown_at > _MARKER_PERIOD - 1e-9:
            solids, shown_at = mission.obstacles_at(time), time
            if solids is not shown:
                supervisor.edit_obstacles(_markers(solids, shown, stamp), time)
            shown = solids
        if (asked := mission.path or mission.goal_at(time)) is not target:
            supervisor.set_target(target := asked, time)
        if watch:
            watch(time, supervisor)
        sent = supervisor.step(
            Odometry(stamp, _message(plant.measure(), settings), "map", BODY), time
        )
        if sent:
            plant.command(sent.wrench, sent.rates)

        plan, goal = supervisor.plan, mission.goal_at(time).position
        if mission.path:
            goal = sample_path(mission.path, np.array([time]))[0]
        rows.append({
            "t": time,
            "state": truth,
            "wrench": sent.wrench if sent else np.full(4, np.nan),
            "goal": goal,
            "estimate": plan.disturbance if plan else np.full(3, np.nan),
            "solve_seconds": supervisor.solve_seconds,
            "wind": plant.wind,
            "status": sent.mode.value if sent else "waiting",
        })  # fmt: skip
        if plan and (not tubes or time - tubes[-1].time > _TUBE_PERIOD - 1e-9):
            tubes.append(Tube(time, plan.x[:, :3].copy(), plan.tube.copy()))
            routes += [] if supervisor.route is None else [supervisor.route]
        if math.dist(truth[:3], goal) > ARRIVED:
            away_at = time
        elif time - away_at >= linger:
            break
        plant.advance(period)

    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    clearance = np.array([mission.clearance(row["t"], row["state"][:3]) for row in rows])
    return Flight(
        **columns,
        clearance=clearance,
        tubes=tubes,
        obstacles=mission.obstacles_at(columns["t"][clearance.argmin()]),
        margin=settings.obstacles.margin,
        corridor=mission.wind.corridor,
        cells=mission.cubes.centres
        if mission.cubes and not scanner
        else supervisor.atlas.scans.centres(),
        routes=routes,
    )


def _message(state: np.ndarray, settings: Settings) -> np.ndarray:
    """The state with its twist in the frame that the controller expects."""
    attitude = Rotation.from_quat(state[[7, 8, 9, 6]]).as_matrix()
    if settings.odom.twist_frame == "body":
        state[3:6] = state[3:6] @ attitude
    else:
        state[10:] = attitude @ state[10:]
    return state


def _markers(solids: Obstacles, shown: Obstacles | None, stamp: int) -> list[Marker]:
    """An edit for each obstacle that is new or has moved. Velocities are left to be estimated."""
    moved = np.ones_like(solids.center) if shown is None else solids.center != shown.center
    return [
        Marker(
            id=row,
            type=_MARKER_TYPES[solids.shape[row]],
            position=tuple(solids.center[row]),
            orientation=tuple(Rotation.from_matrix(solids.rotation[row]).as_quat()[[3, 0, 1, 2]]),
            scale=tuple(2 * solids.half[row]),
            stamp=stamp,
        )
        for row in np.flatnonzero(moved.any(axis=1)).tolist()
    ]

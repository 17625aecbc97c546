"""How well `ucenter identify` finds RotorPy's vehicles, from bags of the controller's flights.

    python benchmarks/identification.py

The plant is noisy, 10% heavy or light, and has a drawn delay. The controller is told neither.
"""

import argparse
import contextlib
import dataclasses
import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_typestore

from ucenter_ros import runtime
from ucenter_ros.cli.main import main as ucenter
from ucenter_ros.cli.table import format_table
from ucenter_ros.control.settings import load_settings
from ucenter_ros.parameters.declare import updated
from ucenter_ros.parameters.file import read_parameters
from ucenter_ros.replay.writer import BagWriter
from ucenter_ros.sim.missions import MISSIONS, mission
from ucenter_ros.sim.plants import COMMANDS, make_plant
from ucenter_ros.sim.plants.base import RATE_GAIN
from ucenter_ros.sim.plants.rotorpy import Flaws
from ucenter_ros.world import poses

VEHICLES = sorted((Path(__file__).parents[1] / "config" / "vehicles").glob("*.yaml"))
TYPES = get_typestore(Stores.ROS2_JAZZY)
TOLD_DELAY = 0.02


def build(kind: str, *fields: Any) -> Any:
    return TYPES.types[kind.replace("/", "/msg/")](*fields)


def vector(values: Any, kind: str = "Vector3") -> Any:
    return build(f"geometry_msgs/{kind}", *map(float, values))


class Tap:
    """Stands between the controller and a plant, and records what passes."""

    def __init__(self, plant: Any, bag: BagWriter) -> None:
        self._plant, self._bag = plant, bag

    def __getattr__(self, name: str) -> Any:
        return getattr(self._plant, name)

    def measure(self) -> np.ndarray:
        x, unknown = self._plant.measure(), np.zeros(36)
        attitude = vector(np.roll(x[6:10], -1), "Quaternion")
        pose = build("geometry_msgs/Pose", vector(x[:3], "Point"), attitude)
        linear = poses.rotate(poses.conjugate(x[6:10]), x[3:6])
        twist = build("geometry_msgs/Twist", vector(linear), vector(x[10:]))
        self._write(
            "/odom", "nav_msgs/Odometry", "base_link",
            build("geometry_msgs/PoseWithCovariance", pose, unknown),
            build("geometry_msgs/TwistWithCovariance", twist, unknown),
        )  # fmt: skip
        return x

    def command(self, wrench: np.ndarray, rates: np.ndarray) -> None:
        self._plant.command(wrench, rates)
        forces = build("geometry_msgs/Wrench", vector((0, 0, wrench[0])), vector(wrench[1:]))
        self._write("/cmd_wrench", "geometry_msgs/WrenchStamped", forces)
        twist = build("geometry_msgs/Twist", vector((0, 0, 0)), vector(rates))
        self._write("/cmd_rates", "geometry_msgs/TwistStamped", twist)

    def _write(self, topic: str, kind: str, *fields: Any) -> None:
        stamp = round((100 + self._plant.time) * 1e9)
        time = build("builtin_interfaces/Time", *divmod(stamp, 10**9))
        message = build(kind, build("std_msgs/Header", time, "map"), *fields)
        data = TYPES.serialize_cdr(message, message.__msgtype__)
        self._bag.write(topic, message.__msgtype__, stamp, bytes(data))


def trial(vehicle: Path, via: str, seed: int, args: argparse.Namespace) -> dict[str, str]:
    from ucenter_ros.sim.loop import fly

    told = updated(load_settings(vehicle), {"vehicle.command_delay": TOLD_DELAY})
    delay = round(np.random.default_rng(seed).uniform(0.005, 0.04), 3)
    world = dataclasses.replace(mission(args.mission, seed), duration=args.seconds)
    bag = args.folder / f"{vehicle.stem}_{via}_{args.mission}_{seed}"
    if not bag.exists():
        true = updated(told, {"vehicle.command_delay": delay})
        with BagWriter(bag) as writer:
            fly(world, told, Tap(make_plant("rotorpy", world, true, seed, via), writer))
    out, mass = bag.with_suffix(".yaml"), f"vehicle.mass={told.vehicle.mass}"
    most = f"vehicle.max_thrust={told.vehicle.max_thrust}"
    with contextlib.redirect_stdout(io.StringIO()):
        failed = ucenter(["identify", str(bag), "--out", str(out), "--set", mass, "--set", most])
    found = {} if failed else read_parameters(out, "ucenter_mpc")

    def beside(name: str, truth: Any, scale: float = 1.0) -> str:
        value = found.get(f"vehicle.{name}")
        if value is None:
            return "not shown"
        pairs = zip(np.atleast_1d(value)[:2], np.atleast_1d(truth), strict=False)
        return ", ".join(f"{scale * a:.3g} ({scale * b:.3g})" for a, b in pairs)

    turning = beside("inertia", told.vehicle.inertia[0])
    return {
        "vehicle": vehicle.stem,
        "flown by": via,
        "delay, ms (true)": beside("command_delay", delay, 1e3),
        "lag, ms": beside("motor_time_constant", told.vehicle.motor_time_constant, 1e3),
        "thrust gain": beside("thrust_gain", 1 / (1 + Flaws.drawn(seed).mass_error)),
        "roll inertia or rate gain": beside("rate_gain", RATE_GAIN) if via == "rates" else turning,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--mission", choices=MISSIONS, default="patrol")
    parser.add_argument("--seconds", type=float, default=20.0)
    parser.add_argument("--seed", type=int, default=0, help="of the first flight")
    parser.add_argument("--folder", type=Path, help="keep the bags here, and use them again")
    args = parser.parse_args()
    runtime.prepare("cpu")
    with tempfile.TemporaryDirectory() as scratch:
        args.folder = args.folder or Path(scratch)
        args.folder.mkdir(parents=True, exist_ok=True)
        flights = [(vehicle, via) for via in COMMANDS for vehicle in VEHICLES]
        print(format_table([trial(*one, args.seed + k, args) for k, one in enumerate(flights)]))


if __name__ == "__main__":
    main()

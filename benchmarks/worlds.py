"""Campaigns through published and drawn worlds, by voxel markers, by lidar and by depth camera.

    python benchmarks/worlds.py pairs office forests rooms camera speeds --data FOLDER

Each flight is one line in out/worlds/CAMPAIGN.jsonl. A run goes on where the last one stopped, and
in an order that makes any part of it a fair sample. FOLDER holds forests/ from ethz-asl/forest_gen
and geb079.bt from OctoMap; only `pairs` and `office` need it.
"""

import argparse
import functools
import itertools
import json
import math
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ucenter_ros import runtime
from ucenter_ros.control import Settings
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import Mission, crossing, through
from ucenter_ros.sim.plants.rotors import RotorsPlant, Truth
from ucenter_ros.sim.sensors import DepthCamera, Lidar
from ucenter_ros.sim.worlds import drawn, read_world

TOLD = {
    "supervisor.max_rate": 25,
    "vehicle.motor_time_constant": 0.04,
    "vehicle.command_delay": 0.02,
}
NARROW = {"obstacles.margin": 0.35}
DENSITIES, SPEEDS = (0.15, 0.4), (6, 9, 12)
CORRIDOR = (-5.5, 0.0), (27.0, 0.0)
ROOMS = (1.8, 4.5), (6.0, 4.0), (14.5, 4.0), (22.3, 4.0), (2.0, -5.5), (12.5, -4.5), (19.0, -4.5)


class Case(NamedTuple):
    group: str
    mission: Mission
    parameters: dict


world_in = functools.cache(read_world)


def pair(number, data):
    """The 900 published pairs, a forest at a time in turn, between the published heights."""
    rows = np.loadtxt(data / "forests" / "start_and_end.csv", delimiter=",")
    _, forest, *ends = rows[number % 9 * 100 + number // 9]
    mission = through(
        world_in(data / "forests" / f"forest{forest:.0f}.bt"), ends[:3], ends[3:], 14.5
    )
    fence = {"limits.fence_min": [-5, -5, 0.5], "limits.fence_max": [5, 5, 4.5]}
    return Case("", mission, {"limits.speed": 3, **fence})


def office(number, data):
    """Along the corridor both ways, and then between each two of seven rooms, within the walls."""
    ends = [CORRIDOR, CORRIDOR[::-1], *itertools.combinations(ROOMS, 2)][number]
    mission = through(world_in(data / "geb079.bt"), (*ends[0], 1.3), (*ends[1], 1.3), 60.0)
    fence = {"limits.fence_min": [-6.4, -7, 0.3], "limits.fence_max": [28, 7, 2.3]}
    return Case("", mission, NARROW | fence)


def forest(number, data, sensor):
    density = DENSITIES[number % 2]
    mission = crossing("forest", drawn.forest(number, density), 60.0, sensor)
    return Case(f"{density} trees/m^2", mission, NARROW)


def rooms(number, data):
    return Case("", crossing("rooms", drawn.floor_plan(number), 180.0, Lidar()), NARROW)


def speed(number, data):
    """The sparse forests again, with a vehicle that may lean further."""
    limit = SPEEDS[number % len(SPEEDS)]
    mission = crossing("forest", drawn.forest(number // len(SPEEDS) * 2), 30.0, Lidar())
    agile = {"limits.speed": limit, "limits.tilt": 1.0, "vehicle.max_thrust": 30}
    return Case(f"limits.speed {limit:2}", mission, NARROW | agile)


CAMPAIGNS = {
    "pairs": (pair, 900),
    "office": (office, 23),
    "forests": (functools.partial(forest, sensor=Lidar()), 100),
    "rooms": (rooms, 50),
    "camera": (functools.partial(forest, sensor=DepthCamera()), 100),
    "speeds": (speed, 10 * len(SPEEDS)),
}


def flown(case, seed):
    """By body rates, on a vehicle whose mass, lag and delay are not quite what it is told."""
    from ucenter_ros.sim.loop import fly

    settings, rng = updated(Settings(), TOLD | case.parameters), np.random.default_rng(seed)
    mass, lag, delay = rng.uniform((0.92, 0.03, 0.015), (1.08, 0.055, 0.035))
    truth = Truth(mass=mass, lag=lag, delay=delay, seed=seed)
    plant = RotorsPlant(case.mission, settings.vehicle, "rates", truth)
    return fly(case.mission, settings, plant, seed, linger=0.3)


def score(flight):
    return {
        "arrival": flight.settled(),
        "clearance": min(flight.least_clearance, float(flight.state[:, 2].min())),
        "peak": float(np.linalg.norm(flight.state[:, 3:6], axis=1).max()),
        "degraded": int((flight.status != "ok").sum()),
    }


def report(name, rows):
    for group in sorted({row["group"] for row in rows}):
        part = [row for row in rows if row["group"] == group]
        times = [row["arrival"] for row in part if row["arrival"] is not None] or [math.nan]
        missed = [row["number"] for row in part if row["arrival"] is None]
        closest = min(part, key=lambda row: row["clearance"])
        print(
            f"{name} {group}: {len(part) - len(missed)} of {len(part)} arrive, in "
            f"{np.median(times):.1f} s at the median and {max(times):.1f} s at most; least "
            f"clearance {closest['clearance']:.3f} m (flight {closest['number']}); peak speed "
            f"{np.median([row['peak'] for row in part]):.1f} m/s at the median and "
            f"{max(row['peak'] for row in part):.1f} at most; "
            f"{sum(row['degraded'] for row in part)} degraded steps; missed: {missed or 'none'}"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("campaigns", nargs="+", choices=CAMPAIGNS)
    parser.add_argument("--data", type=Path, default=Path("worlds"))
    parser.add_argument("--out", type=Path, default=Path("out/worlds"))
    parser.add_argument("--share", type=float, default=1.0, help="of each campaign to fly")
    args = parser.parse_args()
    runtime.prepare("cpu")
    args.out.mkdir(parents=True, exist_ok=True)
    rows, due = {}, []
    for name in args.campaigns:
        path, count = args.out / f"{name}.jsonl", CAMPAIGNS[name][1]
        rows[name] = list(map(json.loads, path.read_text().splitlines())) if path.exists() else []
        left = set(range(math.ceil(args.share * count))) - {row["number"] for row in rows[name]}
        due += [(number / count, name, number) for number in left]
    for _, name, number in sorted(due):
        begun, case = time.process_time(), CAMPAIGNS[name][0](number, args.data)
        row = {"number": number, "group": case.group, **score(flown(case, number))}
        rows[name].append(row | {"cpu": round(time.process_time() - begun, 2)})
        with open(args.out / f"{name}.jsonl", "a") as file:
            print(json.dumps(rows[name][-1]), file=file)
    for name in args.campaigns:
        report(name, rows[name])


if __name__ == "__main__":
    main()

"""A closed loop whose odometry is sampled, late and uneven, as a link makes it."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ucenter_ros.control import Goal, Odometry, Settings, Supervisor
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import Mission, hover
from ucenter_ros.sim.plants.rotors import RotorsPlant
from ucenter_ros.sim.wind import Wind
from ucenter_ros.world import poses

EPOCH = 100.0  # s on the node's clock at the start
HOME = np.array([0.0, 0.0, 2.0])


class Link(NamedTuple):
    rate: float = 50.0  # Hz
    latency: float = 0.0  # s from the measurement to the node
    jitter: float = 0.0  # s more, at most
    stamped_on_arrival: bool = False
    poses_only: bool = False


class Flown(NamedTuple):
    times: np.ndarray
    states: np.ndarray
    faults: set
    supervisor: Supervisor

    def after(self, seconds):
        return self.states[self.times >= seconds]


def goal(*position):
    return Goal(np.array(position, float), 0.0)


def rms(vectors):
    return float(np.sqrt((vectors**2).sum(axis=-1).mean()))


def seeds(options, usual):
    return range(options.seed, options.seed + (options.runs or usual))


def fly(parameters, truth, via, seconds, script, link=None, wind=None, start=None):
    """`script(time, supervisor, plant)` runs before each step, and ends the flight by True."""
    link, settings = link or Link(), updated(Settings(), parameters)
    start = hover(HOME) if start is None else start
    world = Mission("trial", start, seconds, (), wind=wind or Wind())
    plant = RotorsPlant(world, settings.vehicle, via, truth._replace(ground=-100.0))
    supervisor, rng = Supervisor(settings), np.random.default_rng([truth.seed, 7])
    times, states, faults, under_way, arrival = [], [], set(), [], 0.0
    for sampled in np.arange(0, seconds, 1 / link.rate):
        while under_way and under_way[0][0] < sampled - 1e-9:
            now, stamp, message = heapq.heappop(under_way)
            plant.advance(now - plant.time)
            if script(now, supervisor, plant):
                return Flown(np.array(times), np.array(states), faults, supervisor)
            odometry = Odometry(round((EPOCH + stamp) * 1e9), message)
            if command := supervisor.step(odometry, EPOCH + now):
                plant.command(command.wrench, command.rates)
            faults |= {fault.code for fault in supervisor.events()} - {"solve_slow"}
        plant.advance(sampled - plant.time)
        times.append(sampled)
        states.append(plant.state.copy())
        if math.hypot(*plant.state[7:9]) > math.sin(math.radians(100) / 2):
            faults.add("FLIPPED")
            break
        message = plant.measure()
        message[3:6] = poses.rotate(poses.conjugate(message[6:10]), message[3:6])
        if link.poses_only:
            message[3:6] = message[10:] = 0
        arrival = max(sampled + link.latency + rng.uniform(0, link.jitter), arrival + 1e-4)
        heapq.heappush(
            under_way, (arrival, arrival if link.stamped_on_arrival else sampled, message)
        )
    return Flown(np.array(times), np.array(states), faults, supervisor)


def once(target, markers=()):
    """A script that gives a target and obstacles at the start."""

    def script(time, supervisor, plant):
        if supervisor.state is None:
            supervisor.edit_obstacles(markers, EPOCH + time)
            supervisor.set_target(target, EPOCH + time)

    return script


def row(*cells):
    print(
        "| " + " | ".join(f"{c:.3f}" if isinstance(c, float) else str(c) for c in cells) + " |",
        flush=True,
    )

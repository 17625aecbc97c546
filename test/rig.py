"""A supervisor flying the ideal plant, with the test between them."""

from dataclasses import replace

import numpy as np

from ucenter_ros.control.settings import Settings
from ucenter_ros.control.supervisor import Supervisor
from ucenter_ros.control.types import Odometry
from ucenter_ros.parameters.declare import updated
from ucenter_ros.sim.missions import hover, mission
from ucenter_ros.sim.plants import make_plant
from ucenter_ros.sim.plants.rotors import RotorsPlant
from ucenter_ros.world import poses

PERIOD = 10_000_000
START = 100 * 10**9


def message(state, stamp, frame="map"):
    """The odometry of a state, with its twist in the body frame."""
    state = np.array(state, float)
    state[3:6] = poses.rotate(poses.conjugate(state[6:10]), state[3:6])
    return Odometry(stamp, state, frame, "base_link")


def in_bounds(command, settings):
    most = np.array([settings.vehicle.max_thrust, *settings.vehicle.max_torque])
    return bool(
        command.wrench[0] >= 0
        and (np.abs(command.wrench) <= most).all()
        and (np.abs(command.rates) <= settings.limits.body_rate).all()
    )


def tilt(states):
    return 2 * np.arcsin(np.linalg.norm(states[..., 7:9], axis=-1))


def other_pilot(state, place):
    """The wrench and rates of someone else, who flies the default vehicle to a place."""
    force = (5 * (place - state[:3]) - 4 * state[3:6]).clip(-4, 4) + (0, 0, 9.81)
    x, y, z = poses.rotate(poses.conjugate(state[6:10]), force)
    rates = 7 * np.array([-y, x, 0]) / np.linalg.norm(force)
    return np.array([z, *(15 * (rates - state[10:]) * (0.03, 0.03, 0.06))]), rates


class Rig:
    """Starts in a hover at (0, 0, 2), in still air unless a `wind` is given.

    With a `truth`, the plant is the one with four rotors, which is not the model.
    """

    def __init__(
        self, parameters=None, start=None, resolve=None, truth=None, via="wrench", **world
    ):
        self.settings = updated(Settings(), parameters or {})
        self.supervisor = Supervisor(self.settings, resolve)
        world["start"] = hover((0, 0, 2)) if start is None else start
        world = replace(mission("dodge"), **world)
        if truth is None:
            self.plant = make_plant("ideal", world, self.settings, command=via)
        else:
            self.plant = RotorsPlant(world, self.settings.vehicle, via, truth)
        self.flown = True  # whether the plant obeys the commands
        self.stamp = START

    @property
    def now(self):
        return self.stamp * 1e-9

    @property
    def position(self):
        return self.plant.state[:3]

    def fly(self, steps=1, spoil=lambda odometry: odometry):
        """The command of each step, or None. `spoil` may alter the odometry, or withhold it."""
        commands = []
        for _ in range(steps):
            self.stamp += PERIOD
            odometry = spoil(message(self.plant.measure(), self.stamp))
            command = odometry and self.supervisor.step(odometry, self.now)
            command = command or self.supervisor.tick(self.now)
            if command:
                assert in_bounds(command, self.settings)
            if command and self.flown:
                self.plant.command(command.wrench, command.rates)
            self.plant.advance(PERIOD * 1e-9)
            commands.append(command)
        return commands

    def modes(self, *arguments):
        return [command and command.mode.value for command in self.fly(*arguments)]

    def faults(self):
        """Their messages by code, but for the one that depends on this computer's speed."""
        faults = self.supervisor.report(self.now).faults
        return {fault.code: fault.message for fault in faults if fault.code != "solve_slow"}

"""The simulated vehicles. They share no code with the controller's model."""

from dataclasses import replace

from ucenter_ros.control.settings import Settings
from ucenter_ros.errors import InputError, nearest
from ucenter_ros.models.layout import Z
from ucenter_ros.sim.missions import Mission
from ucenter_ros.sim.plants.base import Plant
from ucenter_ros.sim.plants.ideal import IdealPlant
from ucenter_ros.sim.plants.rotorpy import Flaws, RotorPyPlant
from ucenter_ros.sim.plants.rotors import RotorsPlant, Truth

__all__ = ["COMMANDS", "PLANTS", "Plant", "make_plant", "placed"]

PLANTS = ("ideal", "rotorpy", "rotors")
COMMANDS = ("wrench", "rates")


def placed(mission: Mission, settings: Settings) -> Mission:
    """The mission, from the ground below its start if that is where `flight.start` puts it."""
    if settings.flight.start != "ground":
        return mission
    start = mission.start.copy()
    start[Z] = 0.0
    return replace(mission, start=start)


def make_plant(
    name: str, mission: Mission, settings: Settings, seed: int = 0, command: str = "wrench"
) -> Plant:
    """A plant by name, for the vehicle in the settings. The seed draws its flaws and noise.

    The ground is at z = 0. The ideal plant has one only with `flight.start` at `ground`.
    """
    if name not in PLANTS:
        raise InputError(f"unknown plant {name!r}; {nearest(name, PLANTS)}")
    if command not in COMMANDS:
        raise InputError(f"unknown kind of command {command!r}; {nearest(command, COMMANDS)}")
    if name == "ideal":
        return IdealPlant(mission, settings.vehicle, command, settings.flight.start == "ground")
    if name == "rotors":
        return RotorsPlant(mission, settings.vehicle, command, Truth(seed=seed))
    return RotorPyPlant(mission, settings.vehicle, command, Flaws.drawn(seed))

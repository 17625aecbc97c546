"""Worlds to fly through by range sensor or as voxel markers: from files, and drawn from a seed."""

from ucenter_ros.sim.worlds.cubes import Cubes
from ucenter_ros.sim.worlds.files import read_world

__all__ = ["Cubes", "read_world"]

"""Released names that have moved: their one table, and the import hook that keeps them working."""

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "ucenter_ros."

# A released module, and the modules that hold its names now, with spaces between.
MOVED = {
    "control.authority": "mpc.authority",
    "control.blend": "parameters.blend",
    "control.formulation": "mpc.formulation",
    "control.geometry": "world.distances",
    "control.goals": "mpc.safe_goal mpc.targets notes",
    "control.guidance": "mpc.guidance",
    "control.half_spaces": "mpc.half_spaces",
    "control.markers": "world.markers",
    "control.motion": "world.motion",
    "control.mpc": "mpc.robust",
    "control.observer": "estimation.observer",
    "control.odometry": "estimation.gate",
    "control.packing": "mpc.packing",
    "control.parameter_file": "parameters.file parameters.sections",
    "control.parameters": "parameters.declare",
    "control.plan": "mpc.plan",
    "control.program": "mpc.program",
    "control.rotors": "estimation.rotors",
    "control.route": "mpc.route",
    "control.spatial": "world.poses",
    "control.step": "mpc.step",
    "control.surroundings": "mpc.surroundings",
    "control.targets": "control.target_intake",
    "control.tracks": "world.tracks",
    "control.tuning": "mpc.settings",
    "control.twist": "estimation.twist",
    "control.voxels": "world.cubes",
    "nodes.harness": "nodes.demo.harness",
    "nodes.planner_cover": "planning.cover",
    "nodes.planner_paths": "planning.single_path",
    "nodes.planner_settings": "planning.settings",
    "nodes.recorder": "nodes.demo.recorder",
    "nodes.sim_settings": "sim.settings",
    "nodes.trial": "nodes.demo.trial",
    "replay.bag": "replay.formats.bag replay.formats",
    "replay.parts": "replay.formats.parts",
    "replay.salvage": "replay.formats.salvage",
    "replay.sqlite": "replay.formats.sqlite",
    "replay.storage": "replay.formats.storage",
    "replay.transforms": "world.transforms",
    "sim.plant": "sim.plants sim.plants.base",
    "sim.rotorpy_plant": "sim.plants.rotorpy",
    # These are still there, and have given up some of their names.
    "planning.dataset": "planning.recipe",
    "control.settings": "models.vehicle world.settings parameters.declare",
}


def forwarded(module: str) -> Callable[[str], Any]:
    """A `__getattr__` that finds a released module's names where they are now."""

    def find(name: str) -> Any:
        if not name.startswith("__"):
            for home in _homes(module):
                if hasattr(home, name):
                    return getattr(home, name)
        raise AttributeError(f"module {module!r} has no attribute {name!r}")

    return find


def _homes(module: str) -> list[ModuleType]:
    names = MOVED[module.removeprefix(_PACKAGE)].split()
    return [importlib.import_module(_PACKAGE + name) for name in names]


class OldNames(MetaPathFinder, Loader):
    """Comes last among the finders, so it is asked only for a module that has no file."""

    def find_spec(self, fullname: str, path: Any, target: Any = None) -> ModuleSpec | None:
        known = fullname.startswith(_PACKAGE) and fullname.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(fullname, self) if known else None

    def exec_module(self, module: ModuleType) -> None:
        homes = _homes(module.__name__)
        if len(homes) == 1:
            sys.modules[module.__name__] = homes[0]  # the very same module, under both names
            return
        for home in reversed(homes):
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})

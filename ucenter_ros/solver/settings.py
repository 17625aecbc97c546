"""How to solve. Changing a static setting recompiles; the others are data."""

import dataclasses
import math
from typing import Any

import jax

from ucenter_ros.errors import InputError, nearest
from ucenter_ros.solver.native.machine import vector_lanes

METHODS = ("auto", "riccati", "consensus")

# What a setting left at None becomes.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "riccati": {"admm_iterations": 12, "rho": 8.0, "rho_goal": 50.0},
    "consensus": {"admm_iterations": 100, "rho": 2.0, "rho_goal": 5.0},
}
_LONG = 150  # intervals
_GROWTH = 30  # of rho, unless rho_final is given
_MAY_BE_ZERO = ("damping", "optimality", "stationarity", "admm_tolerance", "back_off")


def _static(default: Any) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The solver's settings; None means the method's default. docs/own-problem.md has the table."""

    method: str = _static("auto")
    scp_iterations: Any = _static(50)
    attempts: int = _static(4)
    refine_after: int | None = _static(10)
    samples: int = _static(3)
    early_exit: bool = _static(True)
    common_model: bool = _static(False)
    history: bool = _static(False)
    lanes: Any = _static(None)

    tolerance: Any = 8e-4
    optimality: Any = 1e-3
    stationarity: Any = None
    back_off: Any = 2.0
    admm_iterations: Any = None
    admm_tolerance: Any = None
    trust_radius: Any = 3.0
    damping: Any = 1e-3
    relaxation: Any = 1.6
    rho: Any = None
    rho_final: Any = None
    rho_steps: Any = 12
    rho_eq: Any = 1.0
    rho_dyn: Any = 1.0
    rho_geo: Any = 1.0
    rho_goal: Any = None
    rho_shared: Any = 0.3

    def resolved(self) -> "Settings":
        """These settings, checked, with the method chosen and its defaults filled in."""
        if self.method not in METHODS:
            raise InputError(f"method {self.method!r} is unknown; {nearest(self.method, METHODS)}")
        method = self.method
        if method == "auto":
            method = "riccati" if _platform() == "cpu" else "consensus"
        defaults = _DEFAULTS[method]
        values = {**vars(self), "method": method}
        values.update({name: value for name, value in defaults.items() if values[name] is None})
        for field in dataclasses.fields(self):
            whole = "static" in field.metadata or field.name == "admm_iterations"
            _check(field.name, values[field.name], whole)
        if values["rho_final"] is None:
            values["rho_final"] = _GROWTH * values["rho"]
        return Settings(**values)

    @property
    def refines(self) -> bool:
        """Whether a problem that SCP leaves unsolved goes on to the refinement."""
        after = self.refine_after
        return self.early_exit and after is not None and after < self.scp_iterations

    def for_batches(self, horizon: int) -> "Settings":
        """With the lanes chosen: on a CPU, a register's worth, unless that outgrows its cache."""
        lanes = 256 if _platform() != "cpu" else vector_lanes() if horizon <= _LONG else 8
        return dataclasses.replace(self, lanes=lanes if self.lanes is None else self.lanes)


def _platform() -> str:
    device = jax.config.jax_default_device
    return getattr(device, "platform", device) or jax.default_backend()


def _check(name: str, value: Any, whole: bool) -> None:
    if (
        name in ("method", "early_exit", "common_model", "history")
        or value is None
        or isinstance(value, jax.Array)
    ):
        return
    least = "0 or more" if name in _MAY_BE_ZERO else "above 0"
    number = hasattr(value, "__index__" if whole else "__float__") and math.isfinite(value)
    if not number or not (value > 0 or (value == 0 and name in _MAY_BE_ZERO)):
        raise InputError(f"{name} is {value!r}; it must be a {'whole ' * whole}number, {least}")
    if name == "relaxation" and value >= 2:
        raise InputError(f"relaxation is {value!r}; ADMM converges only below 2")

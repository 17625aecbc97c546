"""How to solve. Changing a count or a flag recompiles; changing a real number does not."""

import dataclasses
import math
from typing import Any

import jax

from ucenter_ros.errors import InputError, nearest

METHODS = ("auto", "riccati", "consensus")

T = dict(idle=0.01, goal=100.0, price=1000.0, near=0.1, trust=0.01, wild=1.0, swing=0.3, calm=2.0, up=2.0, floor=0.01, down=0.8, tire=10.0, better=0.9, patience=8.0, back=5.0, secant=2.0)
# What a setting left at None becomes.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "riccati": {"scp_iterations": 50, "admm_iterations": 8, "rho": 10.0, "rho_steps": 13, "damping": 1e-3, "t": T},
    "consensus": {"scp_iterations": 30, "admm_iterations": 100, "rho": 10.0, "rho_steps": 20, "damping": 1e-3, "t": T},
}
_MAY_BE_ZERO = ("damping", "optimality", "admm_tolerance")


def _static(default: Any) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The solver's settings; None means the method's default. docs/own-problem.md has the table."""

    method: str = _static("auto")
    scp_iterations: Any = _static(None)
    attempts: int = _static(4)
    samples: int = _static(3)
    early_exit: bool = _static(True)
    history: bool = _static(False)
    lanes: Any = _static(None)

    tolerance: Any = 8e-4
    optimality: Any = 5e-3
    admm_iterations: Any = None
    admm_tolerance: Any = None
    trust_radius: Any = 3.0
    damping: Any = None
    relaxation: Any = 1.6
    rho: Any = None
    rho_final: Any = None
    rho_steps: Any = None
    rho_eq: Any = 1.0
    rho_dyn: Any = 1.0
    rho_geo: Any = 1.0
    rho_shared: Any = 0.3
    t: Any = None

    def resolved(self) -> "Settings":
        """These settings, checked, with the method chosen and its defaults filled in."""
        if self.method not in METHODS:
            raise InputError(f"method {self.method!r} is unknown; {nearest(self.method, METHODS)}")
        on_cpu = _platform() == "cpu"
        method = self.method
        if method == "auto":
            method = "riccati" if on_cpu else "consensus"
        defaults = {**_DEFAULTS[method], "lanes": 16 if on_cpu else 256}
        values = {**vars(self), "method": method}
        values.update({name: value for name, value in defaults.items() if values[name] is None})
        for field in dataclasses.fields(self):
            _check(field.name, values[field.name], whole="static" in field.metadata)
        return Settings(**values)


def _platform() -> str:
    device = jax.config.jax_default_device
    return getattr(device, "platform", device) or jax.default_backend()


def _check(name: str, value: Any, whole: bool) -> None:
    if (
        name in ("method", "early_exit", "history", "t")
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

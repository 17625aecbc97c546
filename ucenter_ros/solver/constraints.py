"""The sets that a problem can impose, with their projections.

A value of a set is a constant, a table with a row for each node, or a function of (k, p). In
`project` and `slack` the first axis holds a point's entries, and any further axes are a batch.
"""

import math
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from ucenter_ros.solver.lanes import total
from ucenter_ros.solver.selection import Selection

Value = ArrayLike | tuple[float, ...] | list[float] | Callable[[Array, Any], Any]

_TINY = 1e-30
_RIGHT_ANGLE = math.pi / 2 + 1e-6  # float32 rounds it up


def norm(y: Array) -> Array:
    """The Euclidean length along the first axis."""
    return jnp.sqrt(total(y * y))


@dataclass(frozen=True, eq=False)
class Soft:
    """The price of a violation v at a node: linear * v + quadratic * v**2."""

    linear: Value = 0.0
    quadratic: Value = 0.0


@dataclass(frozen=True, eq=False)
class Constraint:
    """What every constraint has.

    Attributes:
        of: The entries that it is about, such as `state[:3]`.
        nodes: One node or a slice of them. By default 0 to N - 1 if it involves a control, and
            otherwise 1 to N, since the start is given. A box on both counts as two boxes.
        penalty: The cost of a unit of violation in a subproblem, which makes it soft there. A plan
            counts as solved only if the constraint holds all the same.
        rho: A factor on the ADMM penalty for this constraint.
        soft: Lets a plan violate it, at a price that is part of the cost.
        name: What messages call it.
    """

    of: Selection
    _: KW_ONLY
    nodes: int | slice | None = None
    penalty: float | None = None
    rho: float = 1.0
    soft: Soft | None = None
    name: str | None = None


@dataclass(frozen=True, eq=False)
class ConvexSet(Constraint):
    """A set whose projection is a formula of a few values."""

    def values(self) -> tuple[tuple[Value, bool], ...]:
        """The arguments of `project` and `slack`, each with whether it has one entry per entry."""
        raise NotImplementedError

    @staticmethod
    def project(y: Array, *values: Array) -> Array:
        """The nearest point of the set."""
        raise NotImplementedError

    @staticmethod
    def slack(y: Array, *values: Array) -> Array:
        """How far inside the set the point is."""
        raise NotImplementedError

    @staticmethod
    def out_of_range(*values: Array) -> Array | bool:
        """Whether the values are ones for which the formulas do not hold."""
        return False


@dataclass(frozen=True, eq=False)
class Box(ConvexSet):
    """lower <= y <= upper, entry by entry. A bound may be infinite."""

    lower: Value = -jnp.inf
    upper: Value = jnp.inf

    def values(self) -> tuple[tuple[Value, bool], ...]:
        return (self.lower, True), (self.upper, True)

    @staticmethod
    def project(y: Array, *values: Array) -> Array:
        lower, upper = values
        return jnp.minimum(jnp.maximum(y, lower), upper)

    @staticmethod
    def slack(y: Array, *values: Array) -> Array:
        lower, upper = values
        return jnp.minimum(y - lower, upper - y)


@dataclass(frozen=True, eq=False)
class Ball(ConvexSet):
    """|y - center| <= radius."""

    radius: Value
    center: Value = 0.0

    def values(self) -> tuple[tuple[Value, bool], ...]:
        return (self.radius, False), (self.center, True)

    @staticmethod
    def project(y: Array, *values: Array) -> Array:
        radius, center = values
        length = norm(y - center)
        return jnp.where(length <= radius, y, center + (y - center) * (radius / (length + _TINY)))

    @staticmethod
    def slack(y: Array, *values: Array) -> Array:
        radius, center = values
        return radius - norm(y - center)


@dataclass(frozen=True, eq=False)
class Cone(ConvexSet):
    """The second-order cone within `half_angle` (0 to pi/2 radians) of `axis`, from `apex`."""

    axis: Value
    half_angle: Value
    apex: Value = 0.0

    def values(self) -> tuple[tuple[Value, bool], ...]:
        return (self.axis, True), (self.half_angle, False), (self.apex, True)

    @staticmethod
    def project(y: Array, *values: Array) -> Array:
        axis, half_angle, apex = values
        axis, cosine, sine = axis / norm(axis), jnp.cos(half_angle), jnp.sin(half_angle)
        along = total(axis * (y - apex))
        across = y - apex - along * axis
        width = norm(across)
        reach = jnp.maximum(along * cosine + width * sine, 0)
        edge = apex + reach * cosine * axis + across * (reach * sine / (width + _TINY))
        return jnp.where((width * cosine <= along * sine) & (along >= 0), y, edge)

    @staticmethod
    def slack(y: Array, *values: Array) -> Array:
        axis, half_angle, apex = values
        axis = axis / norm(axis)
        along = total(axis * (y - apex))
        return along * jnp.sin(half_angle) - norm(y - apex - along * axis) * jnp.cos(half_angle)

    @staticmethod
    def out_of_range(*values: Any) -> Array | bool:
        _, half_angle, _ = values
        return (half_angle < 0) | (half_angle > _RIGHT_ANGLE)


@dataclass(frozen=True, eq=False)
class HalfSpace(ConvexSet):
    """normal . y <= offset."""

    normal: Value
    offset: Value

    def values(self) -> tuple[tuple[Value, bool], ...]:
        return (self.normal, True), (self.offset, False)

    @staticmethod
    def project(y: Array, *values: Array) -> Array:
        normal, offset = values
        excess = jnp.maximum(total(normal * y) - offset, 0)
        return y - normal * (excess / (total(normal * normal) + _TINY))

    @staticmethod
    def slack(y: Array, *values: Array) -> Array:
        normal, offset = values
        return (offset - total(normal * y)) / (norm(normal) + _TINY)


@dataclass(frozen=True, eq=False)
class Projection(Constraint):
    """Your own set: `nearest(y, k, p)` returns its nearest point to the vector y."""

    nearest: Callable[[Array, Array, Any], Array]


@dataclass(frozen=True, eq=False)
class Smooth(Constraint):
    """A condition on `excess(y, k, p)`, a smooth scalar or vector function, convex or not.

    Attributes:
        each: For many rows of one form, a function of (k, p) that returns arrays with one row
            each. `excess(y, k, p, row)` then gets one row of them, and returns a scalar.
    """

    excess: Callable[..., Array]
    _: KW_ONLY
    each: Callable[[Array, Any], Any] | None = None


@dataclass(frozen=True, eq=False)
class Equality(Smooth):
    """`excess(y, k, p) == 0`."""


@dataclass(frozen=True, eq=False)
class Inequality(Smooth):
    """`excess(y, k, p) <= 0`.

    Attributes:
        between: If given, the excess between nodes must stay under this too. It is checked at
            `Settings.samples` points of each interval, and needs RK4 dynamics.
    """

    _: KW_ONLY
    between: float | None = None

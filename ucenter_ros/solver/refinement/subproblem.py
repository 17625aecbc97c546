"""The quadratic subproblem with its augmented Lagrangian, by the semismooth Newton method.

Each round takes the rows that are outside their sets as the active ones, minimises under that
guess, and searches along the answer. It ends when the guess holds at the end of a whole step.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver.refinement import sweeps
from ucenter_ros.solver.refinement.program import Derivatives
from ucenter_ros.solver.refinement.rows import Rows
from ucenter_ros.solver.refinement.units import Units

_ROUNDS = 20
_HALVINGS, _SHORTEST = 9, -20.0  # of the search over log2 of the length, and where it begins
_CLOSE = 1e-4  # the share of the step's curvature that a wrong guess may be worth
LEAST_RISE = 1e-4  # of the damping


class Penalised(NamedTuple):
    """One constraint in the subproblem, whose rows are value + offset + C step."""

    rows: Rows
    jacobian: Any
    value: Array
    offset: Array  # multiplier / rho
    rho: Array
    unit: Array  # the size of a large change in each row
    weight: Array  # the rho of a penalty of 1

    def outside(self, change: Any) -> Array:
        """For this change in the rows. Times rho, it is the new multiplier."""
        return self.rows.outside(self.value, self.offset + change, self.rho)

    def noise(self) -> Array:
        """The rounding error of `outside`."""
        return jnp.finfo(self.value.dtype).eps * abs(self.value) * (not self.rows.separate)


class Solution(NamedTuple):
    """The state of the rounds."""

    step: Array
    costates: Array
    duals: list[Array]
    damping: Array  # raised until there was a minimum
    begun: Array  # whether the step meets the linearised dynamics
    exact: Array
    rounds: Array


def solve(
    model: Derivatives,
    defect: Array,
    constraints: Sequence[Penalised],
    damping: Array,
    units: Units,
) -> Solution:
    """Minimise with damping added to the Hessian's diagonal."""
    metric, negligible = units.metric, 1e-9 * units.cost
    identity = jnp.eye(len(metric), dtype=defect.dtype)

    def round_(old: Solution) -> Solution:
        hessian = model.hessian + old.damping * metric * identity
        linear, stiff = model.gradient + sweeps.times(hessian, old.step), hessian
        guesses = []
        for c in constraints:
            change = c.rows.change(c.jacobian, old.step)
            outside, slope = c.outside(change), c.rows.slope(c.value, c.offset + change, c.rho)
            linear += c.rows.force(c.jacobian, c.rho * outside)
            stiff += c.rows.stiffness(c.jacobian, slope, c.rho)
            guesses.append((change, outside, slope))
        factors = sweeps.factor(stiff, model.dynamics)
        direction, costates = sweeps.solve(factors, linear, jnp.where(old.begun, 0, defect))
        moves = [c.rows.change(c.jacobian, direction) for c in constraints]

        def surprises(length: Any) -> list[Array]:
            """By how much each `outside` is not what was guessed, that far along."""
            return [
                c.outside(change + length * move) - outside - length * c.rows.apply(slope, move)
                for c, (change, outside, slope), move in zip(
                    constraints, guesses, moves, strict=True
                )
            ]

        def weighed(first: Sequence[Array], second: Sequence[Array]) -> Array:
            triples = zip(constraints, first, second, strict=True)
            return sum(((c.rho * a * b).sum() for c, a, b in triples), jnp.zeros_like(damping))

        curvature = (direction * sweeps.times(hessian, direction)).sum()
        held = [c.rows.apply(g[2], m) for c, g, m in zip(constraints, guesses, moves, strict=True)]
        curvature += weighed(held, moves)

        def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (bracket[0] + bracket[1]) / 2
            length = 2**middle
            rising = weighed(surprises(length), moves) > (1 - length + 1e-3) * curvature
            return jnp.where(rising, bracket[0], middle), jnp.where(rising, middle, bracket[1])

        missed, noise = surprises(1), [2 * c.noise() for c in constraints]
        step = old.step + direction
        allowed = _CLOSE * (abs((step * sweeps.times(hessian, step)).sum()) + negligible)
        exact = weighed(missed, missed) <= allowed + weighed(noise, noise)
        zero = jnp.zeros_like(damping)
        halvings = jnp.where(old.begun & ~exact, _HALVINGS, 0)
        length = 2 ** lax.fori_loop(0, halvings, halve, (zero + _SHORTEST, zero))[1]

        found = jnp.isfinite(direction.sum() + costates.sum())
        return Solution(
            step=jnp.where(found, old.step + length * direction, old.step),
            costates=jnp.where(found, costates, old.costates),
            duals=[],
            damping=jnp.where(found, old.damping, jnp.maximum(4 * old.damping, LEAST_RISE)),
            begun=old.begun | found,
            exact=found & exact,
            rounds=old.rounds + 1,
        )

    no = jnp.zeros((), bool)
    first = Solution(
        jnp.zeros_like(model.gradient), jnp.zeros_like(defect), [], damping, no, no, jnp.int32(0)
    )
    last = lax.while_loop(lambda now: ~now.exact & (now.rounds < _ROUNDS), round_, first)
    duals = [c.rho * c.outside(c.rows.change(c.jacobian, last.step)) for c in constraints]
    return last._replace(duals=duals)

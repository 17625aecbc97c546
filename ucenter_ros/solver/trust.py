"""How far to trust the subproblem: the trust radius, and damping for curvature that it lacks.

Steps are in scaled units, and every figure is one for each lane.
"""

import jax.numpy as jnp
from jax import Array

from ucenter_ros.solver.verify import Measures

_WILD_DEFECT = 1.0  # a step that leaves a larger defect, and larger than before, is rejected
_WORSE = 4.0  # so is a step that raises the cost, and multiplies the defect by this,
_TAME_DEFECT = 0.01  # taking the old one to be at least this
_SWING = 0.1  # the share of the last step that must be undone before damping rises
_RISE, _FALL, _LEAST_RISE = 1.5, 0.9, 0.02
_SECANT = 1.7  # how much of the missing curvature to add at once
_CREEP = 0.99  # the most of the last step that the next is taken to repeat


def acceptable(new: Measures, old: Measures) -> Array:
    """A filter of one entry: a step must not be much worse in both cost and feasibility.

    The subproblem meets the linearised dynamics, so a defect is the linearisation's error.
    """
    tame = new.scaled_defect <= jnp.maximum(_WILD_DEFECT, old.scaled_defect)
    worse = new.scaled_defect > _WORSE * jnp.maximum(old.scaled_defect, _TAME_DEFECT)
    return tame & ~(worse & (new.cost > old.cost))


def next_radius(radius: Array, length: Array, accepted: Array) -> Array:
    """Twice a step that was accepted, or a third of one that was not."""
    return jnp.where(accepted, jnp.maximum(radius, 2 * length), length / 3)


def next_damping(damping: Array, least: Array, undone: Array, curvature: Array) -> Array:
    """More damping after a step that undoes the share `undone` of the last, and otherwise less.

    The model leaves out the curvature of the dynamics and the constraints. Where that matters the
    steps swing to and fro, and what is missing is about `undone` times the model's `curvature`.
    """
    missing = jnp.maximum(_SECANT * jnp.minimum(undone, 2) * curvature, _LEAST_RISE)
    return jnp.where(
        undone > _SWING, _RISE * damping + missing, jnp.maximum(_FALL * damping, least)
    )


def held_back(damping: Array, least: Array, undone: Array, curvature: Array) -> Array:
    """How many times more a step would be worth without the damping that it did not need.

    Damping that matches the missing curvature ends the steps at once. Too much makes them creep:
    each repeats the share `-undone` of the last, and together they are worth a geometric series.
    """
    added = (damping - least) / (curvature + 1e-30)
    return 1 / (1 - jnp.clip(jnp.minimum(added, -undone), 0, _CREEP))

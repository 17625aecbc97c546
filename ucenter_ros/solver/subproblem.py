"""The convex subproblem about a trajectory: build it, and solve it by ADMM."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ucenter_ros.solver import admm, cost, dynamics, lanes
from ucenter_ros.solver.consensus import Consensus
from ucenter_ros.solver.cost import Hessian
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.mirrors import Mirror, Penalties
from ucenter_ros.solver.riccati import Riccati
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.terms import Term

_IDLE = 0.02  # the share of the penalty on a row that is not at its bound
_NEAR = 0.1  # the slack, in scaled units, under which a row counts as at its bound
_PRICE = 1000.0  # of violating a linearised row, in units of the cost's scale


class Coupling(NamedTuple):
    """Lanes that are scenarios of one problem, and agree on their first `steps` controls."""

    steps: int
    scenarios: int
    lanes: int  # those beyond the scenarios only fill up the vector

    def mean(self, values: Array) -> Array:
        """The scenarios' mean, in every lane."""
        weights = (np.arange(self.lanes) < self.scenarios) / self.scenarios
        weighted = values * weights.astype(np.promote_types(values.dtype, np.float32))
        return jnp.broadcast_to(lanes.total(weighted, values.ndim - 1)[..., None], values.shape)


class Proposal(NamedTuple):
    """A subproblem's solution, with figures for each lane."""

    solution: admm.Solution
    gain: Array  # step' H step / 2, which is what the step is worth if nothing constrains it
    slope: Array  # gradient' step, which is the change in cost to first order
    cost_scale: Array
    unbalanced: Array  # the Lagrangian's gradient, summed in scaled units
    pull: Array  # the same sum of the cost's gradient
    weakest: Array  # the least curvature that the cost gives a control, over the cost's scale
    damped: Array  # the part of the gain that is the damping's, and not the cost's


def blank_duals(
    instance: Instance, terms: list[Term], settings: Settings, coupling: Coupling | None
) -> tuple[Array, ...]:
    """Zero multipliers: the terms', the shared controls', and the consensus method's two."""
    shapes = [(term.rows, len(term.nodes)) for term in terms]
    horizon = instance.problem.horizon
    if coupling:
        shapes.append((instance.n - instance.nx, coupling.steps))
    if settings.method == "consensus":
        shapes += [(instance.n, horizon + 1), (instance.nx, horizon)]
    return tuple(jnp.zeros((*shape, instance.lanes), instance.dtype) for shape in shapes)


def propose(
    instance: Instance,
    terms: list[Term],
    settings: Settings,
    coupling: Coupling | None,
    z: Array,
    duals: tuple[Array, ...],
    bulges: tuple[Any, ...],
    rho: Array,
    damping: Array,
    radius: Array,
) -> Proposal:
    """Linearise about z and solve. `rho`, `damping` and the trust `radius` are per lane."""
    scale, common = instance.scale, coupling is not None and settings.common_model
    pool: Callable[[Array], Array] = coupling.mean if coupling and common else lambda own: own
    gradient, hessian = cost.quadratic_model(instance, z)
    unit = _cost_scale(instance, gradient, hessian)
    if coupling:
        unit = coupling.mean(unit)
    on_controls = (hessian.whole_diagonal() * scale**2)[instance.nx :, :-1]
    weakest = -lanes.largest(-lanes.total(on_controls, 1)) / (unit * instance.problem.horizon)
    added = (damping + 1e-6) * unit / scale**2
    hessian = hessian.plus(Hessian(jnp.broadcast_to(added, z.shape)))
    if common:
        following = dynamics.advance(instance, z)[:, 0]
        _, jacobian = dynamics.linearize(instance.first_lane(), pool(z)[..., :1])
    else:
        following, jacobian = dynamics.linearize(instance, z)

    rho = rho * unit
    geometric = rho * settings.rho_geo
    penalties = Penalties(
        active=geometric,
        idle=geometric * _IDLE,
        goal=geometric * settings.rho_goal,
        price=_PRICE * unit,
        near=_NEAR,
        back_off=settings.back_off * settings.tolerance,
        pool=pool,
    )
    mirrors = [
        term.mirror(z, dual, penalties, bulge)
        for term, dual, bulge in zip(terms, duals, bulges, strict=False)
    ]
    if coupling:
        mirrors.append(_agreement(instance, coupling, z, settings.rho_shared * geometric))
    if settings.method == "consensus":
        mirrors.append(_trust_region(z, radius * scale, _IDLE * geometric / scale**2, scale))

    augmented = hessian
    for mirror in mirrors:
        augmented = mirror.stiffen(augmented)
    if common:
        augmented = augmented.map(lambda part: part[..., :1])
        rho, scale = rho[:1], scale[..., :1]
    defect = following - z[: instance.nx, 1:]
    method: Riccati | Consensus
    if settings.method == "consensus":
        eq, dyn = rho * settings.rho_eq, rho * settings.rho_dyn
        method = Consensus(jacobian, defect, augmented, eq, dyn, scale, settings.relaxation)
    else:
        method = Riccati(jacobian, defect, augmented)

    solution = admm.solve(method, gradient, mirrors, duals, unit, settings, bool(coupling))
    # The subproblem balances gradient + H step against its multipliers, so H step is what they
    # leave unbalanced of the gradient itself.
    curved = hessian.times(solution.step)
    low, high = lanes.extremes(z[:, :-1])
    scale = jnp.maximum(instance.scale, high - low)
    return Proposal(
        solution,
        gain=lanes.summed(solution.step * curved) / 2,
        slope=lanes.summed(solution.step * gradient),
        cost_scale=unit,
        unbalanced=lanes.summed(abs(curved) * scale) + solution.imbalance,
        pull=lanes.summed(abs(gradient) * scale),
        weakest=weakest,
        damped=lanes.summed(added * solution.step**2) / 2,
    )


def _cost_scale(instance: Instance, gradient: Array, hessian: Hessian) -> Array:
    """The cost's size at a typical node, so that penalties and damping need no units."""
    if instance.problem.cost_scale is not None:
        return instance.vector("cost_scale", instance.problem.cost_scale, 1)[0]
    sizes = hessian.whole_diagonal() * instance.scale**2 + 0.1 * abs(gradient) * instance.scale
    size = lanes.summed(sizes) / (instance.n * instance.problem.horizon)
    return jnp.where(size > 0, size, 1)


def _agreement(instance: Instance, coupling: Coupling, z: Array, rho: Array) -> Mirror:
    """The shared controls' mirror, whose projection is the scenarios' average."""
    nx, unit = instance.nx, coupling.mean(instance.scale[instance.nx :])
    indices, nodes = tuple(range(nx, instance.n)), range(coupling.steps)
    return Mirror(
        indices, nodes, z[nx:, : coupling.steps], None, rho / unit**2, coupling.mean, unit
    )


def _trust_region(z: Array, radius: Array, rho: Array, scale: Array) -> Mirror:
    """A mirror of the whole step, kept in a box."""
    indices, nodes = tuple(range(len(z))), range(z.shape[1])
    return Mirror(
        indices, nodes, jnp.zeros_like(z), None, rho, lambda s: jnp.clip(s, -radius, radius), scale
    )

"""Derivatives of a solution by the parameters, by the implicit function theorem.

A solution makes these zero: the Lagrangian's gradient, the defects, and for each constraint
dual - rho * outside(rows + dual / rho). Their derivative by (z, costates, duals) is the Newton
system, so one factorisation gives the solution's derivative. JAX transposes it for `grad`.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ucenter_ros.solver import lanes
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.problem import Problem
from ucenter_ros.solver.refinement import sweeps
from ucenter_ros.solver.refinement.program import Derivatives, Program
from ucenter_ros.solver.refinement.units import LEAST_SCALE, ranges
from ucenter_ros.solver.result import Result, Status
from ucenter_ros.solver.scales import found
from ucenter_ros.solver.terms import terms

_RHO = 100.0  # at which `outside` tells the active rows, in the refinement's units
_GIVE = 1e-3  # an active row is held with a penalty of rho over this
_DAMPING = 1e-6
_SWEEPS = 4  # each removes most of what the give and the damping left


def differentiable(problem: Problem, params: Any, result: Result) -> Result:
    """One problem's result, whose plan and cost have derivatives by the parameters."""
    plan = result.x, result.u, result.duration, result.cost
    x, u, duration, cost = _attached(problem, params, plan, result.duals, result.status)
    return result._replace(x=x, u=u, duration=duration, cost=cost)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attached(problem: Problem, params: Any, plan: Any, duals: Any, status: Array) -> Any:
    return plan


@_attached.defjvp
def _derivative(problem: Problem, primals: Any, tangents: Any) -> Any:
    params, plan, duals, status = primals
    program = _program(problem, params)
    instance, nx = program.instance, program.nx
    z = instance.point(*lanes.one(plan[:3]))[..., 0].T
    duals = list(duals[: len(program.rows)])
    system = _System(program, z, duals)

    def conditions(params: Any) -> Any:
        own = _program(problem, params)
        moved = z.at[0, :nx].set(own.instance.start[:, 0])

        def lagrangian(z: Array) -> tuple[Array, Any]:
            point = own.evaluate(z)
            total = point.costs.sum() + (system.costates * point.defect).sum()
            return total + sum(
                (a * b).sum() for a, b in zip(duals, point.values, strict=True)
            ), point

        gradient, point = jax.grad(lagrangian, has_aux=True)(moved)
        outside = [
            rows.outside(value, dual / rho, rho)
            for rows, value, dual, rho in zip(
                own.rows, point.values, duals, system.rho, strict=True
            )
        ]
        return moved, gradient, point.defect, outside

    start, *changes = jax.jvp(conditions, (params,), (tangents[0],))[1]
    # The solve is linear, so it is its own derivative. JAX 0.6.2 transposes only a scan that it
    # has differentiated.
    step = jax.jvp(system.solve, jax.tree.map(jnp.zeros_like, changes), changes)[1]

    def cost(params: Any, z: Array) -> Array:
        return _program(problem, params).total_cost(z)

    change = start + step
    x, u, duration = jax.tree.map(lambda a: a[..., 0], instance.plan(change.T[..., None]))
    moved = x, u, duration, jax.jvp(cost, (params, z), (tangents[0], change))[1]
    # A plan that is no solution has no such derivative, and zero would hide that.
    valid = jnp.where(status == Status.SOLVED, 1, jnp.nan).astype(z.dtype)
    return plan, jax.tree.map(lambda a: a * valid, moved)


def _program(problem: Problem, params: Any) -> Program:
    instance = Instance(problem, lanes.one(params), 1)
    return Program(instance, terms(instance))


class _System:
    """The Newton system at a solution, factored."""

    def __init__(self, program: Program, z: Array, duals: list[Array]) -> None:
        self._rows, values = program.rows, [rows.value(z) for rows in program.rows]
        scale = jnp.maximum(ranges(z, program.nx), found(program.instance)[:, 0, 0] * LEAST_SCALE)

        def factored(last: Any, _: None) -> tuple[Any, None]:
            """The Hessian needs the costates, and they come from a first factorisation."""
            model = program.differentiate(z, last[0], duals)
            curvature = abs(model.hessian.diagonal(axis1=1, axis2=2)) * scale**2
            size = (abs(model.gradient) * scale).sum() + 1e-6 * curvature.sum()
            cost_unit = jnp.where(size > 0, size, 1) / len(z)
            stiff = model.hessian + jnp.diag(_DAMPING * cost_unit / scale**2)
            linear, penalties, gains = model.gradient, [], []
            for rows, c, value, dual in zip(
                self._rows, model.jacobians, values, duals, strict=True
            ):
                rho = _RHO * cost_unit / rows.unit(c, value, scale) ** 2
                slope = rows.slope(value, dual / rho, rho)
                firm = _firmness(slope, rows.separate)
                held = firm * slope if rows.separate else sweeps.product(firm, slope)
                stiff += rows.stiffness(c, held, rho)
                linear += rows.force(c, dual)
                penalties.append(rho)
                gains.append((firm, slope))
            factors = sweeps.factor(stiff, model.dynamics, checked=False)
            costates = sweeps.solve(factors, linear, jnp.zeros_like(last[0]))[1]
            return (costates, model, factors, penalties, gains), None

        none = jnp.zeros_like(z[1:, : program.nx])
        shapes = jax.eval_shape(factored, (none,), None)[0]
        blank = jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
        self._model: Derivatives
        self.costates, self._model, self._factors, self.rho, self._gains = lax.scan(
            factored, blank, None, 2
        )[0]

    def solve(self, gradient: Array, defect: Array, outside: list[Array]) -> Array:
        """The change of z that makes up for these changes in the conditions."""
        model, nx = self._model, defect.shape[1]
        parts = list(zip(self._rows, model.jacobians, self.rho, self._gains, outside, strict=True))

        def multipliers(step: Array, duals: list[Array]) -> list[Array]:
            return [
                rows.apply(
                    firm, rho * own + rows.apply(slope, rho * rows.change(c, step) + _GIVE * dual)
                )
                for (rows, c, rho, (firm, slope), own), dual in zip(parts, duals, strict=True)
            ]

        def sweep(last: tuple[Array, list[Array]], _: None) -> tuple[Any, None]:
            step, duals = last
            linear = gradient + sweeps.times(model.hessian, step)
            for (rows, c, *_rest), dual in zip(parts, multipliers(step, duals), strict=True):
                linear += rows.force(c, dual)
            gap = defect + sweeps.times(model.dynamics, step[:-1]) - step[1:, :nx]
            step += sweeps.solve(self._factors, linear, gap)[0]
            return (step, multipliers(step, duals)), None

        zeros = jax.tree.map(jnp.zeros_like, (gradient, outside))
        return lax.scan(sweep, zeros, None, _SWEEPS)[0][0]


def _firmness(slope: Array, separate: bool) -> Array:
    """The inverse of 1 - (1 - give) slope: large along an active row, and 1 along an idle one."""
    if separate:
        return 1 / (1 - (1 - _GIVE) * slope)
    return jax.vmap(lanes.inverse)(jnp.eye(slope.shape[1], dtype=slope.dtype) - (1 - _GIVE) * slope)

"""A result in words: which function, constraint, node and entry its status is about."""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ucenter_ros.errors import InputError
from ucenter_ros.solver import integration, lanes, scales, verify
from ucenter_ros.solver.compilation import fast_jit
from ucenter_ros.solver.constraints import Box, Cone
from ucenter_ros.solver.guess import guess
from ucenter_ros.solver.instance import Instance
from ucenter_ros.solver.problem import RK4, Problem
from ucenter_ros.solver.refinement.program import Program
from ucenter_ros.solver.result import Result, Status
from ucenter_ros.solver.terms import SetTerm, SmoothTerm, Term, terms

_COARSE = 0.02  # an error of integration, over the state's range, that is worth a word
_ALSO = 0.1  # of the worst violation, from which another is named too
_MOST_NAMED = 3


class _Table(NamedTuple):
    """Values (nodes, columns), and what to call them."""

    name: str
    values: Any
    first: int = 0  # the first row's node
    columns: Any = None  # their names

    def place(self, flat: Any) -> str:
        row, column = np.unravel_index(flat, self.values.shape)
        return f"at node {self.first + row}" + (f", {self.columns[column]}" if self.columns else "")


jax.tree_util.register_pytree_node(
    _Table,
    lambda table: ((table.values,), (table.name, table.first, table.columns)),
    lambda rest, values: _Table(rest[0], values[0], *rest[1:]),
)


def explain(problem: Problem, params: Any, result: Result) -> str:
    """Why one problem ended as it did, and what to change. The first call compiles."""
    if np.ndim(result.status):
        raise InputError(
            "explain takes one problem: pick it with jax.tree.map(lambda a: a[i], (params, result))"
        )
    status, plan = Status(int(result.status)), (result.x, result.u, result.duration)
    details: list[str] = []
    if status in (Status.INVALID_INPUT, Status.NUMERICAL_FAILURE):
        details = [*_parameters(params), *_unsound(*_soundness(problem, params, plan))][:1]
        return details[0] if details else status.message
    if status in (Status.INFEASIBLE, Status.ITERATION_LIMIT):
        details = _violated(jax.device_get(_violations(problem, params, plan)))
    elif status == Status.STEP_TOO_LONG or not result.residuals.integration <= _COARSE:
        feasible = status != Status.STEP_TOO_LONG or np.isfinite(result.residuals.integration)
        errors, stiffness = jax.device_get(_steps(problem, params, plan))
        details = _coarse(problem, errors, stiffness, feasible)
    text = "; ".join(details)
    return ". ".join([status.message, *([text[0].upper() + text[1:]] if text else [])])


def _instance(problem: Problem, params: Any, plan: Any) -> tuple[Instance, Any]:
    instance = Instance(problem, lanes.one(params), 1)
    return instance, instance.point(*lanes.one(plan))


def _names(instance: Instance, indices: Any) -> tuple[str, ...]:
    stated = instance.stated
    extra = ["the duration"] * (instance.free_time is not None)
    names = [f"state[{i}]" for i in range(stated.states)] + extra
    names += [f"control[{i}]" for i in range(stated.controls)] + extra
    return tuple(names[i] for i in indices)


def _table(term: Term, name: str, values: Any) -> _Table:
    """From (rows or 1, nodes, 1)."""
    columns = None
    if isinstance(term.constraint, Box):
        columns = _names(term.instance, term.indices)
        values = jnp.broadcast_to(values, (term.rows, *values.shape[1:]))
    elif len(values) > 1:
        columns = tuple(f"entry {row}" for row in range(len(values)))
    return _Table(name, values[..., 0].T, term.nodes.start, columns)


def _parameters(params: Any) -> Iterator[str]:
    for path, leaf in jax.tree_util.tree_leaves_with_path(params):
        for place in np.argwhere(np.isnan(np.asarray(leaf, float)))[:1].tolist():
            yield f"params{jax.tree_util.keystr(path)}{place or ''} is NaN"


@functools.partial(fast_jit, quick=True, static_argnums=0)
def _soundness(problem: Problem, params: Any, plan: Any) -> tuple[list[_Table], list[_Table]]:
    """Where the statement makes no sense, and then everything that must be finite."""
    instance, z = _instance(problem, params, plan)
    own, nx, entries = terms(instance), instance.nx, _names(instance, range(instance.n))
    senseless = [_Table("a scale is not above zero", ~(instance.scale[..., 0].T > 0), 0, entries)]
    for term in own:
        fault = "has a price below zero, or values that leave no room"
        if term.soft is None and isinstance(term.constraint, Box):
            fault = (
                "has a value that is not finite"
                if term.name == "goal"
                else "has bounds that cross or are NaN"
            )
        elif isinstance(term.constraint, Cone):
            fault = "needs an axis, and a half_angle from 0 to pi/2"
        senseless.append(_table(term, f"{term.name} {fault}", term.senseless()))

    def functions(z: Any) -> list[_Table]:
        program = Program(instance, own)
        point = program.evaluate(z)
        model = program.differentiate(
            z, jnp.zeros_like(point.defect), [0 * v for v in point.values]
        )
        last = len(z) - 1
        rows = [
            value.T[..., None] if isinstance(term, SmoothTerm) else term.violation(z.T[..., None])
            for term, value in zip(own, point.values, strict=True)
        ]
        return [
            _Table("dynamics", point.defect, 0, entries[:nx]),
            _Table("cost", point.costs[:-1, None]),
            _Table("terminal_cost", point.costs[-1:, None], last),
            *(_table(term, term.name, value) for term, value in zip(own, rows, strict=True)),
            _Table("the derivative of dynamics", model.dynamics.sum(axis=2), 0, entries[:nx]),
            _Table("the derivative of cost", model.gradient[:-1], 0, entries),
            _Table("the derivative of terminal_cost", model.gradient[-1:], last, entries),
            *(
                _table(t, f"the derivative of {t.name}", c.sum(axis=2).T[..., None])
                for t, c in zip(own, model.jacobians, strict=True)
                if c is not None
            ),
            _Table("a second derivative", model.hessian.sum(axis=2), 0, entries),
        ]

    first = guess(instance, jnp.zeros(1, jnp.int32))
    given = [
        _Table("start", instance.start.T, 0, entries[:nx]),
        _Table("guess", first[..., 0].T, 0, entries),
    ]
    both = jnp.stack([verify.bound_controls(instance, own, first), z])[..., 0].swapaxes(1, 2)
    found = jax.vmap(functions)(both)
    for number, where in enumerate(("at the guess", "along the plan")):
        given += [t._replace(name=f"{where}, {t.name}", values=t.values[number]) for t in found]
    return senseless, given


def _unsound(senseless: list[_Table], finite: list[_Table]) -> Iterator[str]:
    for table in jax.device_get(senseless):
        for flat in np.flatnonzero(table.values)[:1]:
            yield f"{table.name} {table.place(flat)}"
    for table in jax.device_get(finite):
        for flat in np.flatnonzero(~np.isfinite(table.values))[:1]:
            yield f"{table.name} is {table.values.flat[flat]} {table.place(flat)}"


@functools.partial(fast_jit, quick=True, static_argnums=0)
def _violations(problem: Problem, params: Any, plan: Any) -> tuple[list[_Table], list[_Table]]:
    """How far the hard constraints and the dynamics are missed, and the controls' room."""
    instance, z = _instance(problem, params, plan)
    hard = [term for term in terms(instance) if term.soft is None]
    tables = [_table(t, "the goal" if t.name == "goal" else t.name, t.violation(z)) for t in hard]
    defect = abs(Program(instance, []).evaluate(z[..., 0].T).defect)
    tables.append(_Table("the dynamics' step", defect, 0, _names(instance, range(instance.nx))))
    room = [
        _table(t, t.name, t.slack(z) / (abs(t.select(z)).max() + 1e-30))
        for t in hard
        if isinstance(t, SetTerm) and min(t.indices) >= instance.nx
    ]
    return tables, room


def _violated(found: tuple[list[_Table], list[_Table]]) -> list[str]:
    tables = sorted(found[0], key=lambda table: -table.values.max())
    least = _ALSO * tables[0].values.max()
    details = [
        f"{t.name} is missed by {t.values.max():.2g} {t.place(t.values.argmax())}"
        for t in tables[:_MOST_NAMED]
        if t.values.max() > least
    ]
    for table in found[1]:
        if count := (table.values.min(axis=1) < 1e-3).sum():
            details.append(f"{table.name} is at its limit at {count} of {len(table.values)} nodes")
    return details


@functools.partial(fast_jit, quick=True, static_argnums=0)
def _steps(problem: Problem, params: Any, plan: Any) -> tuple[_Table, Any]:
    instance, z = _instance(problem, params, plan)
    instance = instance.with_scale(scales.found(instance))
    errors = integration.errors(instance, z)[..., 0]
    table = _Table("", errors, 0, _names(instance, range(instance.nx)))
    return table, integration.stiffness(instance, z)[:, 0]


def _coarse(problem: Problem, errors: _Table, stiffness: np.ndarray, feasible: bool) -> list[str]:
    if not isinstance(problem.dynamics, RK4):
        return []
    worst, details = errors.values.max(), []
    fastest = np.nan_to_num(stiffness.max() if feasible else stiffness[0], posinf=0)
    if feasible and not worst > _COARSE:
        return []
    if feasible:
        place = errors.place(errors.values.argmax())
        details.append(f"the step is off by {worst:.0%} of the state's range {place}")
    if fastest > 1:
        details.append(f"a step spans {fastest:.2g} time constants of the fastest mode")
    # RK4's error falls with the fourth power of the step.
    factor = max(fastest, (min(worst, 1) / _COARSE) ** 0.25 if feasible else 1)
    substeps = math.ceil(problem.dynamics.substeps * factor)
    return [*details, f"try RK4(..., substeps={substeps})"]

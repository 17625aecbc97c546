"""Fatrop through CasADi, on either vehicle: python run_fatrop.py OUT PROBLEMS EVALUATION

EVALUATION is `compiled`, for functions compiled to C, or `interpreted`, CasADi's default.
"""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np
import symbolic
from exchange import (
    CONTROL_WEIGHTS,
    HOVER,
    LOWER,
    STATE_WEIGHTS,
    UPPER,
    Case,
    Plan,
    read_problems,
    solve_all,
    spheres,
    straight_line,
)

C_FLAGS = ["-O2", "-march=native", "-fno-math-errno"]
EVALUATIONS = {
    "interpreted": {},
    "compiled": {"jit": True, "compiler": "shell", "jit_options": {"flags": C_FLAGS}},
}
TOUCHDOWN = np.array([0, 0, 0, -0.1, 0, 0, 0, 0, 0, 0])


class Model(NamedTuple):
    """The parameter vector `p` begins with the start. Inequalities are values >= 0."""

    states: int
    controls: int
    parameters: int
    rate: Callable
    cost: Callable  # (x, u), for unit time
    on_state: Callable  # (x, p)
    on_control: Callable  # (u)
    at_end: Callable  # (x, p), values = 0
    pose: Callable  # (case, horizon) -> p, x, u
    barrier: float  # the initial barrier parameter that took the fewest iterations


def pose_quadrotor(case: Case, horizon: int) -> tuple[np.ndarray, ...]:
    p = np.concatenate([case["start"], case["goal"], spheres(case).ravel()])
    return p, *straight_line(case, horizon)


def pose_mars(case: Case, horizon: int) -> tuple[np.ndarray, ...]:
    x = np.linspace(case["start"], [1.2, *TOUCHDOWN[:6], 1, 0, 0, 0, 0, 0, 0], horizon + 1)
    return np.array(case["start"]), x, x[:-1, :1] * [1, 0, 0]


def mars_state_limits(x: ca.SX, p: ca.SX) -> ca.SX:
    """Cones are written on the whole norm: the lateral part's has no derivative on the axis."""
    return ca.vertcat(
        x[0] - 0.75,
        x[1] - np.sin(np.radians(10)) * ca.sqrt(ca.sumsqr(x[1:4]) + 1e-12),
        np.sin(np.radians(10)) ** 2 - ca.sumsqr(x[9:11]),
        np.radians(30) ** 2 - ca.sumsqr(x[11:]),
    )


def mars_thrust_limits(u: ca.SX) -> ca.SX:
    size = ca.norm_2(u)
    return ca.vertcat(size - 0.5, 3 - size, u[0] - np.cos(np.radians(10)) * size)


MODELS = {
    "quadrotor": Model(
        states=13,
        controls=4,
        parameters=28,
        rate=symbolic.quadrotor,
        cost=lambda x, u: ca.dot(STATE_WEIGHTS, x**2) + ca.dot(CONTROL_WEIGHTS, (u - HOVER) ** 2),
        on_state=lambda x, p: symbolic.clearances(x[:3], p[16:]),
        on_control=lambda u: ca.vertcat(u - LOWER, UPPER - u),
        at_end=lambda x, p: ca.vertcat(x[:3] - p[13:16], x[3:6]),
        pose=pose_quadrotor,
        barrier=0.1,
    ),
    "mars": Model(
        states=14,
        controls=3,
        parameters=14,
        rate=symbolic.mars,
        cost=lambda x, u: 0.1 * ca.norm_2(u),
        on_state=mars_state_limits,
        on_control=mars_thrust_limits,
        at_end=lambda x, p: ca.vertcat(x[1:7], x[9:11], x[12:]) - TOUCHDOWN,
        pose=pose_mars,
        barrier=0.01,
    ),
}


class Stage(NamedTuple):
    """One node's part of the program. Its rows begin with minus the state that it reaches."""

    cost: ca.Function  # (w)
    values: ca.Function  # (w, p)
    jacobian: ca.Function  # (w, p)
    hessian: ca.Function  # (w, p, cost's weight, multipliers) -> the Lagrangian's, its gradient
    equality: list[bool]


def stage(model: Model, dt: float, place: str) -> Stage:
    x, p = ca.SX.sym("x", model.states), ca.SX.sym("p", model.parameters)
    if place == "last":
        w, cost, equal, unequal = x, ca.SX(0), model.at_end(x, p), ca.SX(0, 1)
    else:
        u = ca.SX.sym("u", model.controls)
        w, cost = ca.vertcat(x, u), dt * model.cost(x, u)
        equal, unequal = -symbolic.rk4(lambda x: model.rate(x, u), x, dt), model.on_control(u)
        if place == "first":
            equal = ca.vertcat(equal, x - p[: model.states])
        else:
            unequal = ca.vertcat(unequal, model.on_state(x, p))
    rows = ca.vertcat(equal, unequal)
    weight, multipliers = ca.SX.sym("weight"), ca.SX.sym("multipliers", rows.numel())
    second_order = ca.hessian(weight * cost + ca.dot(multipliers, rows), w)
    return Stage(
        ca.Function(f"{place}_cost", [w], [cost]),
        ca.Function(f"{place}_values", [w, p], [rows], {"cse": True}),
        ca.Function(f"{place}_jacobian", [w, p], [ca.jacobian(rows, w)], {"cse": True}),
        ca.Function(f"{place}_hessian", [w, p, weight, multipliers], second_order, {"cse": True}),
        [True] * equal.numel() + [False] * unequal.numel(),
    )


def transcribe(model: Model, horizon: int, dt: float) -> tuple[dict, dict, list[bool]]:
    """The program, the functions that Fatrop evaluates, and which rows are equalities.

    The derivatives are assembled from each node's, so that the C compiler sees a node's code
    once: written out for the whole horizon it is 300 000 lines.
    """
    first, middle, last = (stage(model, dt, place) for place in ("first", "middle", "last"))
    stages = [first, *[middle] * (horizon - 1), last]
    columns = np.cumsum([0, *(each.values.numel_in(0) for each in stages)]).tolist()
    rows = np.cumsum([0, *(len(each.equality) for each in stages)]).tolist()
    next_state, n = ca.DM(rows[-1], columns[-1]), model.states
    for row, column in zip(rows, columns[1:-1], strict=False):
        next_state[row : row + n, column : column + n] = ca.DM.eye(n)

    w, p = ca.MX.sym("w", columns[-1]), ca.MX.sym("p", model.parameters)
    weight, duals = ca.MX.sym("weight"), ca.MX.sym("duals", rows[-1])
    nodes = list(zip(stages, ca.vertsplit(w, columns), ca.vertsplit(duals, rows), strict=True))
    f = sum(each.cost(at) for each, at, _ in nodes)
    g = ca.vertcat(*(each.values(at, p) for each, at, _ in nodes)) + next_state @ w
    jacobian = ca.diagcat(*(each.jacobian(at, p) for each, at, _ in nodes)) + next_state
    second_order = [each.hessian(at, p, weight, own) for each, at, own in nodes]
    hessian = ca.diagcat(*(block for block, _ in second_order))
    gradient = ca.vertcat(*(slope for _, slope in second_order)) + next_state.T @ duals

    def function(name: str, inputs: int, **outputs: ca.MX) -> ca.Function:
        given, names = [w, p, weight, duals], ["x", "p", "lam_f", "lam_g"]
        return ca.Function(name, given[:inputs], [*outputs.values()], names[:inputs], [*outputs])

    functions = (
        function("nlp_jac_g", 2, g=g, jac_g_x=jacobian),
        function("nlp_hess_l", 4, grad_gamma_x=gradient, hess_gamma_x_x=hessian),
        function("nlp_grad", 4, f=f, g=g, grad_gamma_x=gradient, grad_gamma_p=ca.MX(*p.shape)),
    )
    equality = [equal for each in stages for equal in each.equality]
    return {"x": w, "p": p, "f": f, "g": g}, {each.name(): each for each in functions}, equality


def main(out_path: str, problem_path: str, evaluation: str) -> None:
    problems = read_problems(problem_path)
    model, horizon = MODELS[problems["model"]], problems["horizon"]
    began = time.perf_counter()
    program, functions, equality = transcribe(model, horizon, problems["duration"] / horizon)
    options = {
        "structure_detection": "auto",
        "equality": equality,
        "cache": functions,
        "calc_lam_p": False,
        "print_time": False,
        "record_time": True,
        "fatrop": {"print_level": 0, "max_iter": 200, "tol": 1e-3, "mu_init": model.barrier},
        **EVALUATIONS[evaluation],
    }
    solver = ca.nlpsol("plan", "fatrop", program, options)
    compile_seconds = time.perf_counter() - began
    upper = np.where(equality, 0, np.inf)

    def solve(case: Case) -> Plan:
        p, x, u = model.pose(case, horizon)
        w = solver(x0=np.append(np.hstack([x[:-1], u]), x[-1]), p=p, lbg=0, ubg=upper)["x"]
        nodes = np.append(w.full(), np.zeros(model.controls)).reshape(horizon + 1, -1)
        seconds = solver.stats()["t_wall_total"]
        return Plan(nodes[:, : model.states], nodes[:-1, model.states :], seconds)

    solve_all(solve, problems["cases"], compile_seconds, out_path)


if __name__ == "__main__":
    main(*sys.argv[1:])

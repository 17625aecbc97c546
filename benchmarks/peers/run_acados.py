"""acados on the quadrotor.

    python run_acados.py OUT PROBLEMS    SQP on each case, from a straight line
    python run_acados.py OUT mpc         real-time iterations along the crosswind mission

Only the time inside acados's solve is counted, not that of handing it the data through ctypes.
"""

import ctypes
import os
import sys
import time

import acados
import casadi as ca
import numpy as np
import symbolic
from acados.acados_template import AcadosOcp, AcadosOcpSolver
from exchange import (
    CONTROL_WEIGHTS,
    HOVER,
    LOWER,
    STATE_WEIGHTS,
    UPPER,
    Case,
    Plan,
    read_problems,
    serve,
    solve_all,
    spheres,
    straight_line,
)

# The loosest tolerances that leave plans strict and their cost within 1% of the optimum.
SQP_TOLERANCES = {"tol_stat": 0.1, "tol_comp": 1e-2, "tol_eq": 9e-4, "tol_ineq": 9e-4}
QP_TOLERANCES = {
    "qp_tol_stat": 1e-2,
    "qp_tol_comp": 1e-3,
    "qp_tol_eq": 1e-4,
    "qp_tol_ineq": 1e-4,
}
OBSTACLE_PENALTY = 30.0


def quadrotor_ocp(horizon: int, dt: float, parameters: int, weights: np.ndarray) -> AcadosOcp:
    """Start, control bounds, a least-squares cost and options; the caller adds the rest."""
    ocp = AcadosOcp()
    model, cost, bounds, options = ocp.model, ocp.cost, ocp.constraints, ocp.solver_options
    model.name, model.p = "quadrotor", ca.SX.sym("p", parameters)
    model.x, model.u = ca.SX.sym("x", 13), ca.SX.sym("u", 4)
    ocp.dims.N, ocp.parameter_values = horizon, np.ones(parameters)
    diagonal = np.concatenate([weights, CONTROL_WEIGHTS])
    weighted = diagonal > 0
    cost.W, cost.yref = 2 * np.diag(diagonal[weighted]), np.append(np.zeros(13), HOVER)[weighted]
    cost.Vx, cost.Vu = np.hsplit(np.eye(17)[weighted], [13])
    bounds.x0, bounds.idxbu, bounds.lbu, bounds.ubu = np.zeros(13), np.arange(4), LOWER, UPPER
    options.tf, options.integrator_type = horizon * dt, "DISCRETE"
    options.qp_solver_cond_N, options.levenberg_marquardt = horizon // 5, 1e-3
    # With inexact QPs, as SQP can afford, this is a fifth faster than BALANCE and solves as many.
    options.hpipm_mode, options.qp_solver_iter_max = "SPEED", 4
    options.ext_fun_compile_flags = "-O2 -march=native -fno-math-errno"
    return ocp


def build(ocp: AcadosOcp, clearances: ca.SX) -> AcadosOcpSolver:
    """Add the obstacles under an exact penalty, then generate and compile the solver."""
    rows, cost, bounds = clearances.numel(), ocp.cost, ocp.constraints
    ocp.model.con_h_expr = clearances
    bounds.lh, bounds.uh, bounds.idxsh = np.zeros(rows), np.full(rows, 100.0), np.arange(rows)
    cost.zl = cost.zu = np.full(rows, OBSTACLE_PENALTY)
    cost.Zl = cost.Zu = np.ones(rows)
    solver = AcadosOcpSolver(ocp, verbose=False)
    outer = SQP_TOLERANCES if ocp.solver_options.nlp_solver_type == "SQP" else {}
    for name, value in {**outer, **QP_TOLERANCES}.items():  # the SQP's would overwrite the QP's
        solver.options_set(name, value)
    return solver


def load(solver: AcadosOcpSolver, **fields: np.ndarray) -> None:
    for name, values in fields.items():
        for node, value in enumerate(values):
            solver.set(node, name, value)


def run(solver: AcadosOcpSolver, start: np.ndarray) -> Plan:
    solver.set(0, "lbx", start)
    solver.set(0, "ubx", start)
    solver.solve()
    x = np.array([solver.get(node, "x") for node in range(solver.N + 1)])
    u = np.array([solver.get(node, "u") for node in range(solver.N)])
    return Plan(x, u, *(np.squeeze(solver.get_stats(name)) for name in ("time_tot", "sqp_iter")))


def plan_cases(problem_path: str, out_path: str) -> None:
    problems = read_problems(problem_path)
    horizon, cases = problems["horizon"], problems["cases"]
    dt, began = problems["duration"] / horizon, time.perf_counter()
    ocp = quadrotor_ocp(horizon, dt, spheres(cases[0]).size, STATE_WEIGHTS)
    model, bounds, options = ocp.model, ocp.constraints, ocp.solver_options
    model.disc_dyn_expr = symbolic.rk4(lambda x: symbolic.quadrotor(x, model.u), model.x, dt)
    bounds.idxbx_e, bounds.lbx_e, bounds.ubx_e = np.arange(6), np.zeros(6), np.zeros(6)
    options.nlp_solver_type, options.nlp_solver_max_iter = "SQP", 30
    solver = build(ocp, symbolic.clearances(model.x[:3], model.p))

    def solve(case: Case) -> Plan:
        x, u = straight_line(case, horizon)
        solver.reset()
        load(solver, x=x, u=u, p=np.tile(spheres(case).ravel(), (horizon + 1, 1)))
        solver.set(horizon, "lbx", x[-1, :6])
        solver.set(horizon, "ubx", x[-1, :6])
        return run(solver, x[0])

    solve_all(solve, cases, time.perf_counter() - began, out_path)


def fly_crosswind(out_path: str, horizon: int = 30, dt: float = 0.1, period: float = 0.01) -> None:
    """One warm real-time iteration for each control period, in closed loop, told the true wind."""
    began, goal = time.perf_counter(), np.array([5.0, 5.0, 2.0])
    weights = np.repeat([0.1, 0.1, 0.0, 0.1], [3, 3, 4, 3])
    ocp = quadrotor_ocp(horizon, dt, 3, weights)
    x, u, wind, cost = ocp.model.x, ocp.model.u, ocp.model.p, ocp.cost
    ocp.model.disc_dyn_expr = symbolic.rk4(lambda x: symbolic.quadrotor(x, u, wind), x, dt)
    cost.yref[:3] = goal
    cost.W_e, cost.Vx_e, cost.yref_e = 2 * np.eye(6), np.eye(6, 13), np.append(goal, np.zeros(3))
    solver = build(ocp, ca.norm_2(x[:2]) - 3.5)
    compile_seconds = time.perf_counter() - began

    reached = symbolic.rk4(lambda x: symbolic.quadrotor(x, u, wind), x, period)
    plant = ca.Function("plant", [x, u, wind], [reached])

    def flight(number: int, rounds: int) -> dict:
        states, seconds = [np.array([-4.0, -5, 2, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0])], []
        solver.reset()
        load(solver, x=np.tile(states[0], (horizon + 1, 1)), u=np.tile(HOVER, (horizon, 1)))
        for _ in range(round(8 / period)):
            now = np.array([0.0, 2.5, -1.0]) * (abs(states[-1][0]) < 2.5)
            load(solver, p=np.tile(now, (horizon + 1, 1)))
            plan = run(solver, states[-1])
            states.append(plant(states[-1], plan.u[0], now).full().ravel())
            seconds.append(plan.seconds)
        path = np.array(states)[:, :3]
        clearance, miss = np.hypot(*path[:, :2].T).min() - 3, np.linalg.norm(path[-1] - goal)
        if not (clearance > 0.3 and miss < 0.3):
            raise SystemExit(f"acados failed the mission: clearance {clearance}, {miss} m off")
        return {"seconds": seconds, "compile_seconds": compile_seconds}

    serve(out_path, flight)


def main(out_path: str, problems: str) -> None:
    os.environ["ACADOS_SOURCE_DIR"] = acados.DIR
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
    for library in ("blasfeo", "hpipm", "qpOASES_e"):  # libacados has no search path for them
        ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}.so", ctypes.RTLD_GLOBAL)
    if problems == "mpc":
        fly_crosswind(out_path)
    else:
        plan_cases(problems, out_path)


if __name__ == "__main__":
    main(*sys.argv[1:])

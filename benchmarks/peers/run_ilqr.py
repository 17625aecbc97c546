"""An iLQR like the paper's CPU baseline: python run_ilqr.py OUT PROBLEMS

Numba, RK4, finite differences, Levenberg-Marquardt, clipped controls and a line search. The goal
and the obstacles are quadratic penalties. Their weights rise in stages, and the obstacles are
inflated a little, so that the plans pass the paper's test; it stops as soon as one does and its
cost has settled.
"""

import sys
import time

import numpy as np
from exchange import (
    CONTROL_WEIGHTS,
    GRAVITY,
    HOVER,
    INERTIA,
    LOWER,
    STATE_WEIGHTS,
    UPPER,
    Case,
    Plan,
    read_problems,
    solve_all,
    spheres,
)
from numba import njit

PENALTIES = (1.0, 10.0, 100.0, 1000.0)
INFLATION = 0.03
SETTLED = 1e-2
ITERATIONS = 25
STEP = 1e-6

compiled = njit(fastmath=True, error_model="numpy")


@compiled
def rate(x: np.ndarray, u: np.ndarray, out: np.ndarray) -> None:
    w, a, b, c, p, q, r = x[6], x[7], x[8], x[9], x[10], x[11], x[12]
    out[0], out[1], out[2] = x[3], x[4], x[5]
    out[3] = 2 * u[0] * (a * c + w * b)
    out[4] = 2 * u[0] * (b * c - w * a)
    out[5] = u[0] * (1 - 2 * (a * a + b * b)) - GRAVITY
    out[6] = -0.5 * (a * p + b * q + c * r)
    out[7] = 0.5 * (w * p + b * r - c * q)
    out[8] = 0.5 * (w * q + c * p - a * r)
    out[9] = 0.5 * (w * r + a * q - b * p)
    out[10] = (u[1] - (INERTIA[2] - INERTIA[1]) * q * r) / INERTIA[0]
    out[11] = (u[2] - (INERTIA[0] - INERTIA[2]) * r * p) / INERTIA[1]
    out[12] = (u[3] - (INERTIA[1] - INERTIA[0]) * p * q) / INERTIA[2]


@compiled
def rk4(x: np.ndarray, u: np.ndarray, dt: float, out: np.ndarray, work: np.ndarray) -> None:
    """One step into `out`. Loops over scratch rows: array expressions would allocate."""
    point, slope = work[0], work[1]
    for i in range(13):
        point[i] = out[i] = x[i]
    for share, ahead in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
        rate(point, u, slope)
        for i in range(13):
            out[i] += dt * share * slope[i]
            point[i] = x[i] + dt * ahead * slope[i]


@compiled
def jacobians(x: np.ndarray, u: np.ndarray, dt: float) -> np.ndarray:
    """(N, 17, 13): the transposed [A B] of each step, by forward differences."""
    result, point, work = np.empty((len(u), 17, 13)), np.empty(17), np.empty((2, 13))
    state, control = point[:13], point[13:]
    for k in range(len(u)):
        state[:], control[:] = x[k], u[k]
        for j in range(17):
            point[j] += STEP
            rk4(state, control, dt, result[k, j], work)
            point[j] -= STEP
            for i in range(13):
                result[k, j, i] = (result[k, j, i] - x[k + 1, i]) / STEP
    return result


@compiled
def depth(x: np.ndarray, sphere: np.ndarray) -> float:
    return sphere[3] - np.sqrt(
        (x[0] - sphere[0]) ** 2 + (x[1] - sphere[1]) ** 2 + (x[2] - sphere[2]) ** 2
    )


@compiled
def objective(
    x: np.ndarray, u: np.ndarray, dt: float, goal: np.ndarray, obstacles: np.ndarray, weight: float
) -> float:
    total = weight * np.sum((x[-1, :6] - goal) ** 2)
    for k in range(len(u)):
        for i in range(13):
            total += dt * STATE_WEIGHTS[i] * x[k, i] ** 2
        for i in range(4):
            total += dt * CONTROL_WEIGHTS[i] * (u[k, i] - HOVER[i]) ** 2
        for sphere in obstacles:
            total += weight * max(depth(x[k], sphere) + INFLATION, 0.0) ** 2
    return total


@compiled
def add_stage_cost(
    gradient: np.ndarray,
    hessian: np.ndarray,
    x: np.ndarray,
    u: np.ndarray,
    dt: float,
    obstacles: np.ndarray,
    weight: float,
) -> None:
    """Add half the gradient and half the Gauss-Newton Hessian of one node's cost."""
    for i in range(13):
        gradient[i] += dt * STATE_WEIGHTS[i] * x[i]
        hessian[i, i] += dt * STATE_WEIGHTS[i]
    for i in range(4):
        gradient[13 + i] += dt * CONTROL_WEIGHTS[i] * (u[i] - HOVER[i])
        hessian[13 + i, 13 + i] += dt * CONTROL_WEIGHTS[i]
    for sphere in obstacles:
        inside = depth(x, sphere)
        if inside + INFLATION > 0:
            normal = (x[:3] - sphere[:3]) / (sphere[3] - inside)
            gradient[:3] -= weight * (inside + INFLATION) * normal
            hessian[:3, :3] += weight * np.outer(normal, normal)


@compiled
def backward(
    x: np.ndarray,
    u: np.ndarray,
    dt: float,
    goal: np.ndarray,
    obstacles: np.ndarray,
    weight: float,
    damping: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The feedforward steps (N, 4) and the feedback gains (N, 4, 13)."""
    steps, gains = np.empty((len(u), 4)), np.empty((len(u), 4, 13))
    slope, curvature = np.zeros(13), np.zeros((13, 13))
    for i in range(6):
        slope[i], curvature[i, i] = weight * (x[-1, i] - goal[i]), weight
    transposed = jacobians(x, u, dt)
    for k in range(len(u) - 1, -1, -1):
        gradient, hessian = transposed[k] @ slope, transposed[k] @ curvature @ transposed[k].T
        add_stage_cost(gradient, hessian, x[k], u[k], dt, obstacles, weight)
        for j in range(16, 12, -1):  # eliminate the controls one by one
            pivot = 1 / (hessian[j, j] + damping)
            for i in range(j):
                factor = hessian[i, j] * pivot
                gradient[i] -= factor * gradient[j]
                for m in range(j):
                    hessian[i, m] -= factor * hessian[j, m]
        for j in range(4):  # and substitute back
            pivot = 1 / (hessian[13 + j, 13 + j] + damping)
            steps[k, j] = -pivot * gradient[13 + j]
            for m in range(13):
                gains[k, j, m] = -pivot * hessian[13 + j, m]
            for i in range(j):
                factor = pivot * hessian[13 + j, 13 + i]
                steps[k, j] -= factor * steps[k, i]
                for m in range(13):
                    gains[k, j, m] -= factor * gains[k, i, m]
        for i in range(13):
            slope[i] = gradient[i]
            for m in range(13):
                curvature[i, m] = 0.5 * (hessian[i, m] + hessian[m, i])
    return steps, gains


@compiled
def forward(
    x: np.ndarray, u: np.ndarray, dt: float, steps: np.ndarray, gains: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    new_x, new_u, work = x.copy(), u + steps, np.empty((2, 13))
    for k in range(len(u)):
        for j in range(4):
            for i in range(13):
                new_u[k, j] += gains[k, j, i] * (new_x[k, i] - x[k, i])
            new_u[k, j] = min(max(new_u[k, j], LOWER[j]), UPPER[j])
        rk4(new_x[k], new_u[k], dt, new_x[k + 1], work)
    return new_x, new_u


@compiled
def passes(x: np.ndarray, goal: np.ndarray, obstacles: np.ndarray) -> bool:
    for node in x:
        for sphere in obstacles:
            if depth(node, sphere) > 9e-4:
                return False
    return np.sum((x[-1, :6] - goal) ** 2) < 0.09**2


@compiled
def ilqr(
    start: np.ndarray, goal: np.ndarray, obstacles: np.ndarray, horizon: int, dt: float
) -> tuple[np.ndarray, np.ndarray]:
    x, u = np.empty((horizon + 1, 13)), np.empty((horizon, 4))
    x[:], u[:] = start, HOVER
    for weight in PENALTIES:
        cost, damping = objective(x, u, dt, goal, obstacles, weight), 1e-4
        for _ in range(ITERATIONS):
            steps, gains = backward(x, u, dt, goal, obstacles, weight, damping)
            before = cost
            for length in (1.0, 0.5, 0.25, 0.1, 0.03):
                new_x, new_u = forward(x, u, dt, length * steps, gains)
                if np.abs(new_x).max() < 1e3:
                    new_cost = objective(new_x, new_u, dt, goal, obstacles, weight)
                    if new_cost < cost:
                        x, u, cost = new_x, new_u, new_cost
                        break
            damping *= 0.3 if cost < before else 10.0
            if 0 < before - cost < SETTLED * cost:
                break
        if passes(x, goal, obstacles):
            break
    return x, u


def main(out_path: str, problem_path: str) -> None:
    problems = read_problems(problem_path)
    horizon = problems["horizon"]

    def solve(case: Case) -> Plan:
        data = np.array(case["start"]), np.array([*case["goal"], 0, 0, 0]), spheres(case)
        began = time.perf_counter()
        x, u = ilqr(*data, horizon, problems["duration"] / horizon)
        return Plan(x, u, time.perf_counter() - began)

    solve_all(solve, problems["cases"], solve(problems["cases"][0]).seconds, out_path)


if __name__ == "__main__":
    main(*sys.argv[1:])

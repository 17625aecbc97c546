"""Nonlinear optimal control by sequential convex programming (SCP) around ADMM, in JAX.

Notation: N intervals and N + 1 nodes k, nx states x, nu controls u, and parameters p. Inside the
package a point is z = (x, u), of n = nx + nu entries, and L problems run side by side in lanes.
"""

from ucenter_ros.solver.batch import BatchSolver
from ucenter_ros.solver.compilation import fast_jit
from ucenter_ros.solver.constraints import (
    Ball,
    Box,
    Cone,
    Equality,
    HalfSpace,
    Inequality,
    Projection,
    Soft,
)
from ucenter_ros.solver.explanation import explain
from ucenter_ros.solver.problem import RK4, FreeTime, Goal, Problem
from ucenter_ros.solver.result import History, Residuals, Result, Status, WarmStart
from ucenter_ros.solver.selection import control, state
from ucenter_ros.solver.settings import Settings
from ucenter_ros.solver.solve import cold_start, linearize, solve, solve_batch, solve_scenarios

__all__ = [
    "RK4",
    "Ball",
    "BatchSolver",
    "Box",
    "Cone",
    "Equality",
    "FreeTime",
    "Goal",
    "HalfSpace",
    "History",
    "Inequality",
    "Problem",
    "Projection",
    "Residuals",
    "Result",
    "Settings",
    "Soft",
    "Status",
    "WarmStart",
    "cold_start",
    "control",
    "explain",
    "fast_jit",
    "linearize",
    "solve",
    "solve_batch",
    "solve_scenarios",
    "state",
]

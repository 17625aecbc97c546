"""The paper's test of a plan, which is looser than the one behind the status `solved`."""

from typing import Any, NamedTuple

import jax
import numpy as np

from ucenter_ros.planning.batch import MODELS, Batch
from ucenter_ros.planning.plans import RESIDUALS, Plans
from ucenter_ros.solver import linearize

MEAN_DEFECT, VIOLATION, BOUNDARY = 1e-2, 1e-3, 0.1


class Verdict(NamedTuple):
    """One entry for each plan."""

    passed: np.ndarray
    solved: np.ndarray
    mean_defect: np.ndarray

    def row(self) -> dict[str, str]:
        defects = self.mean_defect[self.passed]
        return {
            "paper's test": f"{self.passed.mean():.1%}",
            "solved": f"{self.solved.mean():.1%}",
            "mean defect": f"{defects.mean():.1e}" if len(defects) else "",
        }

    def shortfalls(self, method: str, paper: float) -> list[str]:
        share = self.passed.mean()
        return [f"{method} passes {share:.1%}, and the paper {paper:.1%}"] if share < paper else []


def paper_test(batch: Batch, plans: Plans) -> Verdict:
    """For the cases of `random_batch`, whose obstacles are spheres without a margin."""
    problem, p = MODELS[batch.model].module.problem(batch.horizon), batch.params

    def following(params: Any, x: jax.Array, u: jax.Array) -> jax.Array:
        return linearize(problem, params, x, u)[0]

    reached = np.asarray(jax.jit(jax.vmap(following))(p, plans.x, plans.u))
    mean_defect = np.linalg.norm(reached - plans.x[:, 1:], axis=-1).mean(axis=1)
    goal = problem.goal
    wanted = jax.vmap(goal.value)(p) if callable(goal.value) else goal.value
    miss = np.linalg.norm(plans.x[:, -1, goal.of.indices(problem.states, 0)] - wanted, axis=1)
    violation = plans.residuals[:, RESIDUALS.index("violation")]
    if batch.model == "quadrotor":  # the solver's figure also covers the flight around each node
        distance = np.linalg.norm(plans.x[:, :, None, :3] - p.obstacles.center[:, None], axis=-1)
        violation = (p.obstacles.radius[:, None] - distance).max(axis=(1, 2))
    passed = (mean_defect < MEAN_DEFECT) & (violation < VIOLATION) & (miss < BOUNDARY)
    return Verdict(passed, plans.success, mean_defect)

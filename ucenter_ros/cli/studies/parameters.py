"""The parameter study: one flight by `consensus`, for each final penalty and ADMM count."""

import dataclasses
from pathlib import Path

import numpy as np

from ucenter_ros.cli.plots.figure import new_figure, save
from ucenter_ros.cli.studies import Options, Report
from ucenter_ros.cli.studies.success import MEAN_DEFECT
from ucenter_ros.models import quadrotor
from ucenter_ros.planning.batch import at_rest
from ucenter_ros.solver import History, Settings, solve

HORIZON, SCP_ITERATIONS = 50, 20
FIRST_RHO, FINAL_RHOS = 1e2, (1e3, 1e4, 1e5, 1e6)
RHO_UNIT = 0.003
ADMM_ITERATIONS = (100, 150, 200, 250)
# The paper does not give its spheres.
SPHERES = np.array([[-2.2, -1.8, 2.0, 1.2], [0.3, -0.3, 2.2, 1.5], [2.0, 2.6, 1.8, 1.3]])
FLIGHT = quadrotor.Params(
    start=at_rest([-5.0, -5.0, 2.0]),
    goal=np.array([5.0, 5.0, 2.0]),
    obstacles=quadrotor.Obstacles(SPHERES[:, :3], SPHERES[:, 3], np.zeros(len(SPHERES), bool)),
)

Histories = dict[tuple[int, float], History]


def study(options: Options) -> Report:
    problem = quadrotor.problem(HORIZON)
    best = solve(problem, FLIGHT, quadrotor.settings("riccati"))
    optimum, histories = float(best.cost), {}
    # The paper scales no variable. It gives no weights either, so the unit of its ρ is a guess.
    plain = dataclasses.replace(problem, state_scale=1.0, control_scale=1.0, cost_scale=RHO_UNIT)
    for count in ADMM_ITERATIONS:
        for rho in FINAL_RHOS:
            history = solve(plain, FLIGHT, _settings(count, rho)).history
            assert history is not None
            histories[count, rho] = history
    title = f"Parameter study: N = {HORIZON}, {SCP_ITERATIONS} SCP iterations, ρ from {FIRST_RHO:g}"
    _draw(histories, optimum, options.figure, title)
    rows = [
        {"ADMM iterations": str(count), "final ρ": f"{rho:.0e}", **_row(history, optimum)}
        for (count, rho), history in histories.items()
    ]
    shortfalls = (
        [] if best.success else ["riccati did not solve the flight, so no optimum is known"]
    )
    return Report(f"{title}. The optimum, by riccati, costs {optimum:.3f}.", rows, shortfalls)


def _settings(admm_iterations: int, rho_final: float) -> Settings:
    """One penalty for all three kinds of constraint, and fixed counts."""
    return Settings(
        method="consensus",
        scp_iterations=SCP_ITERATIONS,
        admm_iterations=admm_iterations,
        rho=FIRST_RHO,
        rho_final=rho_final,
        rho_steps=SCP_ITERATIONS - 1,
        rho_goal=1.0,
        rho_eq=1.0,
        rho_dyn=1.0,
        rho_geo=1.0,
        attempts=1,
        early_exit=False,
        history=True,
    )


def _row(history: History, optimum: float) -> dict[str, str]:
    defect = np.asarray(history.mean_defect)
    above = np.flatnonzero(~(defect < MEAN_DEFECT))
    first = above[-1] + 2 if len(above) else 1
    return {
        f"under {MEAN_DEFECT:g} from": str(first) if first <= len(defect) else "never",
        "mean defect": f"{defect[-1]:.1e}",
        "violation": f"{max(history.residuals.violation[-1], 0):.1e}",
        "boundary": f"{history.residuals.boundary[-1]:.1e}",
        "cost / optimum": f"{history.cost[-1] / optimum:.3f}",
    }


def _draw(histories: Histories, optimum: float, path: Path, title: str) -> None:
    figure = new_figure(14, 6.5)
    defects, costs = figure.subplots(2, len(ADMM_ITERATIONS), sharex=True, sharey="row")
    iterations = np.arange(1, SCP_ITERATIONS + 1)
    for count, defect, cost in zip(ADMM_ITERATIONS, defects, costs, strict=True):
        for rho in FINAL_RHOS:
            history = histories[count, rho]
            defect.semilogy(iterations, history.mean_defect, label=f"final ρ = {rho:.0e}")
            cost.plot(iterations, history.cost)
        defect.axhline(MEAN_DEFECT, color="0.4", linestyle="--", label="the paper's test")
        cost.axhline(optimum, color="0.4", linestyle=":", label="optimum")
        defect.set_title(f"{count} ADMM iterations")
        cost.set(xlabel="SCP iteration", xticks=range(0, SCP_ITERATIONS + 1, 5))
    for axes, name in ((defects, "mean defect"), (costs, "cost")):
        axes[0].set_ylabel(name)
        axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.suptitle(title)
    save(figure, path)

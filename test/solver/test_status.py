"""Problems on which a status is easily wrong: solved too early, or failed for no good reason."""

import jax.numpy as jnp
import numpy as np
import pytest

from ucenter_ros.solver import (
    RK4,
    Box,
    Cone,
    Goal,
    Inequality,
    Problem,
    Settings,
    Status,
    control,
    solve,
    state,
)

pytestmark = pytest.mark.usefixtures("unoptimised")

# As far as it can get in two seconds, so the cost is linear.
SLED = Problem(
    states=2,
    controls=1,
    horizon=20,
    dynamics=RK4(
        lambda x, u, k, p: jnp.append(x[1], u - p["drag"] * jnp.linalg.norm(x[1:]) * x[1]), dt=0.1
    ),
    cost=lambda x, u, k, p: 0.0,
    terminal_cost=lambda x, p: -x[0],
    start=lambda p: jnp.stack([p["place"], p["speed"]]),
    constraints=[
        Box(control[0] + state[1], -1.0, lambda k, p: jnp.stack([1.0, p["limit"]])),
        Cone(control[0], 1.0, lambda k, p: p["angle"], apex=-9.0),
    ],
)


def slide(**changes):
    usual = {"place": 0, "speed": 0, "limit": 9, "drag": 0, "angle": np.pi / 2}
    return solve(SLED, {name: np.float32(value) for name, value in (usual | changes).items()})


@pytest.mark.parametrize("place", [0, 10, 1000])
def test_a_linear_cost_is_followed_to_the_bound(place):
    result = slide(place=place)
    assert result.success and result.x[-1, 0] - place == pytest.approx(2, abs=0.01)


def test_a_box_on_state_and_control_holds_at_the_end_and_spares_the_start():
    result = slide(speed=1.05, limit=1)
    assert result.success and np.asarray(result.x)[1:, 1].max() < 1.001
    hopeless = slide(speed=3, limit=1)
    assert not hopeless.success and abs(np.asarray(hopeless.u)).max() <= 1


def test_quadratic_drag_may_start_from_rest():
    result = slide(drag=1)
    assert result.success and result.x[-1, 1] == pytest.approx(np.tanh(2), abs=0.01)


@pytest.mark.parametrize("angle", [20, 1.6, -0.3])
def test_a_cone_takes_radians_up_to_a_right_angle(angle):
    assert slide(angle=angle).status == Status.INVALID_INPUT


def test_rounding_far_from_the_origin_counts_as_a_defect():
    result = slide(place=5e5)
    assert not result.success and result.residuals.defect > 0.01
    assert "local origin" in Status(result.status).message


def test_steps_that_damping_keeps_small_have_not_settled():
    def rate(x, u, k, p):
        return jnp.stack([x[3] * jnp.cos(x[2]), x[3] * jnp.sin(x[2]), u[1], u[0]])

    unicycle = Problem(
        states=4,
        controls=2,
        horizon=30,
        dynamics=RK4(rate, 0.2),
        cost=lambda x, u, k, p: (u**2).sum(),
        start=np.zeros(4),
        goal=Goal(state[:], np.array([3.0, 2, 0, 0])),
        constraints=Box(control[:], -2.0, 2.0),
    )
    result = solve(unicycle)
    assert result.success and result.cost < 6.2  # it creeps at first, at a cost of 83


def test_a_dear_slack_does_not_hide_the_rest_of_the_cost():
    cart = Problem(
        states=2,
        controls=2,
        horizon=30,
        dynamics=RK4(lambda x, u, k, p: jnp.stack([x[1], u[0]]), 0.1),
        cost=lambda x, u, k, p: (x[0] - 3) ** 2 + 0.1 * u[0] ** 2 + p * u[1] ** 2,
        start=np.zeros(2),
        constraints=[
            Box(control[:], (-1.0, 0.0), (1.0, np.inf)),
            Inequality(state[1] + control[1], lambda y, k, p: y[0] - 1 - y[1]),
        ],
    )
    for weight in (1e4, 1e5, 1e6):
        result = solve(cart, weight)
        assert result.success and float(result.cost) == pytest.approx(137.53, rel=1e-3)
        assert result.residuals.stationarity <= 1e-3

    early = solve(cart, 1e6, Settings(scp_iterations=5, attempts=1))
    assert early.status == Status.FEASIBLE and not early.success
    assert (
        early.residuals.defect < 1e-3 and early.cost > 140 and early.residuals.stationarity > 0.05
    )

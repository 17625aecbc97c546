"""What stands in for SciPy's packages, beside those packages."""

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg

from ucenter_ros import routines
from ucenter_ros.mpc import timing
from ucenter_ros.mpc.targets import TimedPath


@pytest.mark.parametrize("count", [4, 5, 40])
def test_a_dense_paths_velocities_are_the_splines(count):
    random = np.random.default_rng(count)
    times, places = random.uniform(0.06, 0.5, count).cumsum(), random.normal(size=(count, 3))
    spline = scipy.interpolate.CubicSpline(times, places)
    velocities = timing.with_velocities(TimedPath(times, places)).velocities
    np.testing.assert_allclose(velocities, spline(times, 1), atol=1e-9)
    between = np.linspace(times[0], times[-1] + 0.04, 50)
    slopes = timing._spline_slopes(times, places, between)
    np.testing.assert_allclose(slopes, spline(between, 1), atol=1e-9)


def test_a_stream_comes_to_rest_by_the_matrix_exponential():
    system = np.eye(5, k=1)
    system[-1, 1:] = -16, -32, -24, -8
    later = np.array([scipy.linalg.expm(system * seconds) for seconds in timing._FUTURE])
    np.testing.assert_allclose(timing._to_rest(), later[:, :3, 1:].swapaxes(0, 1), atol=1e-12)


def test_a_banded_system_is_solved_or_refused():
    bands, right = np.outer([6.0, -2.0, 0.5], np.ones(7)), np.arange(21.0).reshape(7, 3)
    expected = scipy.linalg.solveh_banded(bands, right, lower=True)
    np.testing.assert_array_equal(routines.solve_banded(bands, right), expected)
    with pytest.raises(np.linalg.LinAlgError):
        routines.solve_banded(-bands, right)


def test_a_routine_that_has_moved_is_found_by_its_public_name():
    assert routines._routines("scipy.linalg", "scipy.linalg._gone", "expm") == [scipy.linalg.expm]

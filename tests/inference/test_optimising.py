import numpy as np
import pytest
from scipy import stats

import malariafit as mf
from malariafit.inference.profiles import bootstrap, global_maximum, maximise, profile_limit

pytestmark = pytest.mark.filterwarnings("error::malariafit.FitWarning")

Z = stats.norm.ppf(0.975)


def two_ridges(position):
    """Peaks at y = 0 and, 0.5 lower and three times as wide in x, at y = 10."""
    x, y = position
    if y < 5:
        return -(x**2 + y**2) / 2, np.array([-x, -y])
    return -0.5 - (x**2 / 9 + (y - 10) ** 2) / 2, np.array([-x / 9, 10 - y])


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize(("restart", "expected"), [(1.0, Z), (8.0, 3 * np.sqrt(Z**2 - 1))])
def test_a_profile_goes_on_along_any_higher_ridge_that_a_restart_finds(sign, restart, expected):
    limit = profile_limit(two_ridges, np.zeros(2), 0.0, 0, sign, [np.array([0.0, restart])])
    assert limit == pytest.approx(sign * expected, abs=1e-3)


def test_a_flat_profile_has_no_limit():
    def flat(position):
        return -(position[1] ** 2) / 2, np.array([0, -position[1]])

    assert profile_limit(flat, np.zeros(2), 0.0, 0, -1, [np.ones(2)]) == -np.inf


class Cliff:
    """It rises with y up to an edge beyond which it is impossible, so no climb finds a peak."""

    def __call__(self, position):
        x, y = position
        return (y - x**2 / 2 if y <= 0 else -np.inf), np.array([-x, 1.0])

    def dispersed_start(self, rng):
        return -rng.uniform(1, 2, 2)

    def keeping(self, weights):
        return self


def test_a_climb_says_whether_it_converged():
    assert maximise(two_ridges, np.ones(2)).converged
    assert not maximise(Cliff(), -np.ones(2)).converged
    assert not maximise(Cliff(), np.ones(2)).converged  # an impossible start has no gradient either


def test_rounding_at_a_steep_peak_is_not_taken_for_failure():
    def steep(position):
        return 1e9 - 1e6 * np.cosh(position - 0.3).sum(), -1e6 * np.sinh(position - 0.3)

    found = maximise(steep, np.array([1.0, -2.0]))
    assert found.converged
    np.testing.assert_allclose(found.position, 0.3, atol=1e-4)


def test_estimates_limits_and_resamples_that_did_not_converge_are_warned_of():
    rng, start = np.random.default_rng(0), np.array([0.0, -1e-9])
    with pytest.warns(mf.FitWarning, match="greatest likelihood did not converge"):
        global_maximum(Cliff(), 2, rng, lambda _: None)
    with pytest.warns(mf.FitWarning, match="upper limit of x did not converge"):
        profile_limit(Cliff(), start, 0.0, 0, 1, [], "x")
    with pytest.warns(mf.FitWarning, match="3 of 3 resamples did not converge"):
        list(bootstrap(Cliff(), start, [0, 1], np.array([4, 6]), 3, rng))


def test_a_profile_that_rises_above_the_estimates_says_that_they_are_not_the_maximum():
    lower_peak = np.array([0.0, 10.0])

    def with_a_hill_beside_it(position):
        return two_ridges(position - [6, 0] if position[1] < 5 else position)

    with pytest.warns(mf.FitWarning, match="not the maximum"):
        profile_limit(with_a_hill_beside_it, lower_peak, -0.5, 0, 1, [np.zeros(2)])

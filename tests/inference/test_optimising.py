import numpy as np
import pytest
from scipy import stats

from malariafit.inference.optimising import profile_limit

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

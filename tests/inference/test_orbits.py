"""Moves of Hamiltonian Monte Carlo, and the lengths of their paths, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from malariafit.inference.samplers import orbits
from malariafit.inference.samplers.chains import Chain
from malariafit.inference.samplers.hmc import path_radians
from malariafit.inference.samplers.preconditioner import Preconditioner
from malariafit.inference.samplers.stage import QUARTER, Stage

NARROW = 0.15


def lopsided(z):
    """A standard normal's left half, joined to a right half that long steps cannot enter."""
    gradient = -z / np.where(z > 0, NARROW**2, 1)
    return float(z @ gradient / 2), gradient


def moved(density, z, rng, step, steps, reluctance=1):
    return orbits.move(density, orbits.Point(z, *density(z)), step, steps, rng, reluctance)


def test_a_quarter_orbit_of_a_standard_normal_is_always_accepted_and_forgets_its_start():
    def normal(z):
        return -z @ z / 2, -z

    made = moved(normal, np.array([5.0, -3.0]), np.random.default_rng(0), np.pi / 6, 3)
    assert (made.acceptance, made.steps) == (pytest.approx(1), 3)
    np.testing.assert_allclose(made.path[-1].z, np.random.default_rng(0).normal(size=2))


@pytest.mark.parametrize("reluctance", [1, 6])
def test_moves_with_second_tries_leave_exact_draws_exact(reluctance):
    rng, share, count = np.random.default_rng(0), NARROW / (1 + NARROW), 6000
    exact = abs(rng.normal(size=count)) * np.where(rng.random(count) < share, NARROW, -1)
    ends, second_tries = [], 0
    for z in exact[:, None]:
        for _ in range(4):
            made = moved(lopsided, z, rng, 0.45, 2, reluctance)
            z = made.path[-1].z if made.path else z
            second_tries += len(made.path) > 2
        ends.append(z[0])
    assert second_tries > count / 10
    assert stats.binomtest(int(np.sum(np.array(ends) > 0)), count, share).pvalue > 1e-3
    assert stats.kstest([x / NARROW if x > 0 else -x for x in ends], "halfnorm").pvalue > 1e-3


class Refusing:
    """Random numbers that refuse a first try, and note each probability that they meet."""

    def __init__(self, momentum):
        self.normal, self.random, self.chances = lambda size: momentum, lambda: self, []

    def __lt__(self, chance):
        self.chances.append(min(chance, 1))
        return len(self.chances) > 1


def test_a_second_try_is_in_detailed_balance_with_the_one_back():
    def flow(z, momentum):
        made = moved(lopsided, z, rng := Refusing(momentum), 0.45, 2, reluctance=6)
        first, again, second = rng.chances
        return np.exp(lopsided(z)[0] - momentum @ momentum / 2) * (1 - first) * again * second, made

    z, momentum = np.array([0.1]), np.array([1.0])
    there, made = flow(z, momentum)
    end = orbits._path(lopsided, orbits.Point(z, *lopsided(z)), momentum, 0.15, 6)
    back, returned = flow(made.path[-1].z, -end.momentum)
    np.testing.assert_allclose(returned.path[-1].z, z)
    assert 0 < there == pytest.approx(back, rel=1e-6, abs=0)


def test_a_move_diverges_only_if_shorter_steps_fail_too():
    rng = np.random.default_rng(0)
    rescued, hopeless = (moved(lopsided, np.array([3 * NARROW]), rng, x, 2) for x in (0.4, 9))
    assert (rescued.diverged, hopeless.diverged, hopeless.path) == (False, True, [])


def test_the_scale_of_each_axis_is_exact_from_a_few_points_far_from_the_middle():
    points, means, sds = (
        np.random.default_rng(0).normal(9, 0.1, (5, 2)),
        [1, -2],
        np.array([3, 0.2]),
    )
    learnt = Preconditioner.by_axis(points, (means - points) / sds**2)
    np.testing.assert_allclose(
        learnt.to_position(np.array([[0, 0], [1, 1.0]]))[0], [means, means + sds]
    )


@pytest.mark.parametrize(("angle", "quarters"), [(1.5, 1), (0.6, 1.5), (0.2, 2)])
def test_paths_lengthen_until_they_turn_the_slowest_axis(angle, quarters):
    rng, kept, draws = np.random.default_rng(0), np.cos([np.pi / 2, angle]), [np.zeros(2)]
    for _ in range(20_000):
        draws.append(kept * draws[-1] + np.sqrt(1 - kept**2) * rng.normal(size=2))
    of_moves = {"n_steps": np.full(len(draws), 4), "step_size": np.full(len(draws), QUARTER / 4)}
    of_moves["acceptance_rate"] = np.ones(len(draws))
    stage = Stage(None, True, 0, 0.8).after([Chain(draws[-1], np.array(draws), of_moves)])
    assert (stage.step, stage.quarters) == (QUARTER / 4, pytest.approx(quarters, rel=0.05))


@pytest.mark.parametrize("quarters", [1, 2, 3, 4])
def test_paths_have_their_length_and_no_frequency_resonates_with_them(quarters):
    rng = np.random.default_rng(0)
    paths = np.array([path_radians(quarters, rng) for _ in range(4000)])
    assert np.sqrt(np.mean(paths**2)) == pytest.approx(quarters * np.pi / 2, rel=0.1)
    kept = np.cos(np.linspace(0.7, 1.4, 30)[:, None] * paths)
    assert max(kept.mean(axis=1).max(), (kept**2).mean(axis=1).max()) < 0.7

import itertools

import numpy as np
import pytensor.tensor as pt
import pytest
from pytensor.gradient import verify_grad
from scipy import linalg, stats
from support import evaluate

from malariafit.ops.expm import expm
from malariafit.ops.level_chain import carry
from malariafit.ops.level_jumps import jumps
from malariafit.ops.matrix_chain import propagate
from malariafit.ops.spline import interpolate
from malariafit.programs.interpreter import INTERPRETED

RNG = np.random.default_rng(0)
LEVELS = np.array([0, 1, 2, 4, 9])
MATRICES = RNG.normal(size=(6, 6, 3)) * [0.01, 0.3, 1]
STEPS = [RNG.normal(size=s) for s in [(2, 6, 8), (3, 2, 6, 6, 8), (3, 2, 2, 8)]]
JUMPS = [RNG.uniform(size=(5, 8)), RNG.uniform(0.01, 6, (5, 8))]
MOVES = RNG.uniform(size=(3, 2, 2, 8)) * np.triu(np.ones((2, 2)))[..., None]
MOVES[1, :, 0] = 0  # a band that nobody enters
UPWARDS = np.triu(np.ones((3, 3)))[..., None, None]
CARRIED = [RNG.uniform(size=s) for s in [(3, 2, 8), (3, 3, 2, 8), (2, 3, 2, 8)]]
GRID = np.linspace(-2, 3, 51)
CURVES = np.stack([np.sin(GRID), np.exp(-GRID)], axis=1)[..., None]


def shaped(x, like):
    return pt.specify_shape(x, like.shape)


CASES = {
    "expm": (lambda x: expm(shaped(x, MATRICES)), [MATRICES]),
    "propagate": (lambda *x: propagate(*x, np.array([0, 2, 3])), STEPS),
    "propagate with one matrix": (
        lambda *x: propagate(*x, np.array([3])),
        [STEPS[0], STEPS[1][:1], STEPS[2]],
    ),
    "jumps": (lambda *x: jumps(*x, LEVELS), JUMPS),
    "carry": (lambda stay, rise, values: carry(stay, rise * UPWARDS, values, MOVES, 2), CARRIED),
    "interpolate": (lambda x: interpolate(GRID, CURVES, x), [np.array([0.33, 1.27])]),
}


@pytest.mark.parametrize("name", CASES)
def test_adjoint_agrees_with_finite_differences(name):
    function, inputs = CASES[name]
    verify_grad(function, inputs, n_tests=1, rng=np.random.default_rng(1), mode=INTERPRETED)


def test_expm_agrees_with_scipy():
    found = evaluate(expm(pt.as_tensor_variable(MATRICES)))
    expected = linalg.expm(MATRICES.transpose(2, 0, 1)).transpose(1, 2, 0)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)


def test_propagate_multiplies_by_each_steps_weighted_matrix():
    start, matrices, weights = STEPS
    path = [start]
    for n in range(3):
        path.append(np.einsum("lic,tijc,tlc->ljc", path[-1], matrices[n], weights[n]))
    found = evaluate(propagate(*STEPS, np.array([0, 2, 3])))
    np.testing.assert_allclose(found, np.array(path)[[0, 2, 3]], rtol=1e-12)


def test_jumps_keep_the_chance_of_rising_and_the_mean_below_the_top():
    (chance, mean), found = JUMPS, evaluate(jumps(*JUMPS, LEVELS))
    n = np.arange(1, 200)[:, None, None]
    mass = (1 - chance) * stats.poisson.pmf(n, mean) + chance * stats.poisson.pmf(n - 1, mean)
    landing = np.minimum(LEVELS[:, None] + n, LEVELS[-1])
    np.testing.assert_allclose(found.sum(axis=1), mass.sum(axis=0), rtol=1e-12)
    np.testing.assert_allclose(LEVELS @ found, (mass * landing).sum(axis=0), rtol=1e-10)
    np.testing.assert_allclose(found[0, 1], mass[0, 0], rtol=1e-12)


def test_carry_is_the_sum_over_every_path():
    stay, rise, values = CARRIED
    expected, states = np.zeros((3, 2, 2, 8)), {(0, 0, 0): np.ones(8)}
    for round_ in range(3):
        following = {}
        for ((band, level, tally), share), to in itertools.product(states.items(), range(2)):
            moved = share * MOVES[round_, band, to]
            expected[round_, tally] += moved * values[:, level, to]
            ends = [((to, level, tally), stay[level, to])]
            ends += [((to, up, 1), rise[level, up, to]) for up in range(level, 3)]
            for state, chance in ends:
                following[state] = following.get(state, 0) + moved * chance
        states = following
    np.testing.assert_allclose(evaluate(CASES["carry"][0](*CARRIED)), expected, rtol=1e-12)


def test_a_spline_follows_each_rows_curve_and_gives_nan_beyond_its_grid():
    found = evaluate(interpolate(GRID, CURVES, pt.as_tensor_variable([0.33, 1.27])))
    np.testing.assert_allclose(found[:, 0], [np.sin(0.33), np.exp(-1.27)], rtol=1e-6)
    assert np.isnan(evaluate(interpolate(GRID, CURVES, pt.as_tensor_variable([-2.1, 3.1])))).all()

"""The warm-up of NUTS and HMC, and sampling until the chains have converged."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

import malariafit as mf
from malariafit.inference.density import Density
from malariafit.inference.samplers.chains import LEAST_DRAWS, MOST_DRAWS, Chain, Sampling
from malariafit.inference.samplers.driver import dispersed_chains, run_chains
from malariafit.inference.samplers.preconditioner import Preconditioner
from malariafit.inference.samplers.warm_up import WarmUp
from malariafit.modelling.model import problem_to_fit
from malariafit.progress import Progress

BOTH = pytest.mark.parametrize("sampler", ["nuts", "hmc"])
SHAPES = np.array([0.7, 1.0, 3.0])


@pytest.fixture(scope="module")
def skewed():
    """Gammas, whose logs have a long left tail, and a normal on a narrow ridge with the last."""
    with pm.Model() as model:
        sizes = pm.Gamma("sizes", SHAPES, 1)
        pm.Normal("follower", 5 * pt.log(sizes[2]), 0.1)
    return Density(model, with_gradient=True)


def exact_draws(count):
    rng = np.random.default_rng(0)
    logs = np.log(rng.gamma(SHAPES, size=(count, 3)))
    return np.column_stack([logs, rng.normal(5 * logs[:, 2], 0.1)])


def sample(density, have_converged=lambda _: True, sampler="nuts", **settings):
    sampling = Sampling.with_defaults(sampler, 0, **{"chains": 4} | settings)
    starts = dispersed_chains(density, sampling)
    return run_chains(density, sampling, starts, Progress(), have_converged=have_converged)


def test_learnt_coordinates_have_the_right_jacobian_and_gradient(skewed):
    draws = exact_draws(300)
    learnt = Preconditioner.learnt_from(draws, skewed.gradients(draws))
    in_z, z, steps = learnt.of(skewed), learnt.from_position(draws[0]), 1e-6 * np.eye(4)

    def by_hand(z):
        ahead, behind = (learnt.to_position(z + sign * steps)[0] for sign in (1, -1))
        position = learnt.to_position(z[None])[0][0]
        return skewed(position)[0] + np.linalg.slogdet((ahead - behind) / 2e-6)[1]

    np.testing.assert_allclose(learnt.to_position(z[None])[0][0], draws[0])
    assert in_z(z)[0] - in_z(z + 1)[0] == pytest.approx(by_hand(z) - by_hand(z + 1), abs=1e-6)
    differences = [(in_z(z + step)[0] - in_z(z - step)[0]) / 2e-6 for step in steps]
    np.testing.assert_allclose(in_z(z)[1], differences, atol=1e-5)


def test_learnt_coordinates_shorten_a_long_tail(skewed):
    few, many = exact_draws(300), exact_draws(4000)
    learnt = Preconditioner.learnt_from(few, skewed.gradients(few))
    z = np.array([learnt.from_position(draw) for draw in many])
    assert stats.skew(many[:, 0]) < -1.2
    assert abs(stats.skew(z @ learnt.stretch.T)[:2]).max() < 0.25  # the two that are on no ridge
    np.testing.assert_allclose(np.cov(z.T), np.eye(4), atol=0.25)


@BOTH
@pytest.mark.parametrize("tune", [None, 40])
def test_the_draws_have_the_exact_distribution_and_its_log_density(skewed, tune, sampler):
    chains, _ = sample(skewed, sampler=sampler, draws=2500, tune=tune)
    draws = np.concatenate([chain.draws[::5] for chain in chains])
    for column, shape in zip(draws.T, SHAPES, strict=False):
        assert stats.kstest(np.exp(column), stats.gamma(shape).cdf).pvalue > 1e-3
    assert chains[0].stats["lp"][7] == pytest.approx(skewed(chains[0].draws[7])[0])


@BOTH
def test_it_goes_on_until_converged_and_a_seed_gives_the_same_draws(skewed, sampler):
    asked = []

    def from_700(chains):
        asked.append({len(chain.draws) for chain in chains})
        return len(chains[0].draws) >= 700

    chains, sampling = sample(skewed, from_700, sampler)
    assert asked == [{LEAST_DRAWS}, {600}, {750}]
    assert (sampling.draws, sampling.is_met_by(chains)) == (750, True)
    again, _ = sample(skewed, from_700, sampler)
    np.testing.assert_array_equal([c.draws for c in chains], [c.draws for c in again])


def test_it_stops_at_the_cap_and_keeps_a_given_number_exact(skewed):
    assert len(sample(skewed, lambda _: False, chains=2).chains[1].draws) == MOST_DRAWS
    assert len(sample(skewed, lambda _: False, draws=33).chains[3].draws) == 33


@BOTH
def test_divergences_bring_smaller_steps_unless_the_rate_was_given(capsys, sampler):
    with pm.Model() as walled:
        pm.Potential("wall", -1e4 * pt.maximum(pm.Normal("x") - 1, 0) ** 2)
    density = Density(walled, with_gradient=True)
    assert sample(density, sampler=sampler).sampling.target_accept > 0.8
    assert "Too many draws diverged" in capsys.readouterr().err
    assert sample(density, sampler=sampler, target_accept=0.8).sampling.target_accept == 0.8


@pytest.fixture(scope="module")
def trap():
    """A standard normal, and far off a second mode with none of the mass."""
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential("modes", pt.maximum(-(x**2) / 2, -100 - (x - 60) ** 2 / 2))
    return Density(model, with_gradient=True)


@pytest.mark.parametrize("climbs", [True, False])
def test_a_stuck_chain_starts_again_and_says_so(trap, capsys, monkeypatch, climbs):
    if not climbs:
        monkeypatch.setattr(
            WarmUp, "_from_modes", lambda _, starts: (Preconditioner.linear(np.zeros(1)), starts)
        )
    starts = [Chain.starting_at(np.array([x])) for x in (1.0, 61.0, -1.0)]
    sampling = Sampling.with_defaults("nuts", 0, chains=3, draws=100)
    chains, _ = run_chains(trap, sampling, starts, Progress())
    assert max(abs(chain.draws).max() for chain in chains) < 6
    assert (
        "Chain 2 found a far poorer" if climbs else "Chain 2 was stuck"
    ) in capsys.readouterr().err


def test_chains_start_about_the_median_of_a_very_wide_log_normal_and_not_its_mean():
    model = mf.model("griffin2014").replace(eir_model="1")
    density = problem_to_fit(model, mf.load("simulated2014")).density(with_gradient=False)
    assert density.centre[density.axes.index("eir_typical_log__")] == 0

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from pytensor.gradient import undefined_grad
from scipy import stats

import malariafit as mf
from malariafit.inference.density import Density
from malariafit.inference.samplers.chains import Sampling
from malariafit.inference.samplers.driver import dispersed_chains, run_chains
from malariafit.progress import Progress

pytestmark = pytest.mark.slow
WAYS = {
    "nuts": {"sampler": "nuts"},
    "block": {"sampler": "metropolis"},
    "single": {"sampler": "metropolis", "proposal": "single", "thin": 10},
}


def sample(density, seed=0, chains=4, start=None, **settings):
    sampling = Sampling.with_defaults(seed=seed, chains=chains, **settings)
    start = start or dispersed_chains(density, sampling)
    return run_chains(density, sampling, start, Progress(shown=False)).chains


@pytest.fixture(scope="module")
def densities(conjugate):
    built = conjugate.problem().posterior()
    return {
        "nuts": Density(built, with_gradient=True),
        "metropolis": Density(built, with_gradient=False),
    }


@pytest.mark.parametrize("way", WAYS)
def test_a_sampler_finds_the_conjugate_posterior(conjugate, densities, way):
    density = densities[WAYS[way]["sampler"]]
    chains = sample(density, draws=2000, **WAYS[way])
    shares = density.constrain(np.concatenate([chain.draws for chain in chains]))["share"]
    exact = stats.beta(*conjugate.shapes())
    error = array_stats.mcse(shares.reshape(4, -1))
    assert shares.mean() == pytest.approx(exact.mean(), abs=4 * error)
    assert shares.std() == pytest.approx(exact.std(), rel=0.05)


@pytest.mark.parametrize("way", WAYS)
def test_a_seed_repeats_the_chains_and_the_chains_differ(densities, way):
    settings = {"draws": 30, "tune": 30, "chains": 2, **WAYS[way]}
    density = densities[settings["sampler"]]
    first, again, other = (sample(density, seed, **settings) for seed in (1, 1, 2))
    np.testing.assert_array_equal([c.draws for c in first], [c.draws for c in again])
    assert not np.allclose(first[0].draws, first[1].draws)
    assert not np.allclose(first[0].draws, other[0].draws)


@pytest.fixture(scope="module")
def ridge():
    """A narrow, tilted normal on very unequal scales. Asking for its gradient is an error."""
    with pm.Model() as model:
        wide = pm.Normal("wide", 50, 100)
        pm.Normal("narrow", undefined_grad(wide) / 1000, 0.005)
        pm.Potential("cut", pt.where(wide < 5000, 0.0, np.nan))
    return Density(model, with_gradient=False)


@pytest.mark.parametrize(
    ("proposal", "target"), [("block", 0.23), ("single", 0.23), ("single", 0.44)]
)
def test_metropolis_tunes_itself_to_the_target_acceptance_with_no_gradient(ridge, proposal, target):
    chains = sample(ridge, sampler="metropolis", proposal=proposal, target_accept=target, draws=300)
    for chain in chains:
        assert chain.stats["acceptance_rate"].mean() == pytest.approx(target, abs=0.04)


def test_block_proposals_learn_a_ridge_that_single_ones_crawl_along(ridge):
    ess = {}
    for proposal in ("block", "single"):
        chains = sample(ridge, sampler="metropolis", proposal=proposal, draws=2000)
        draws = np.array([chain.draws for chain in chains])
        ess[proposal] = array_stats.ess(draws[..., 0])
        if proposal == "block":
            assert draws[..., 0].std() == pytest.approx(100, rel=0.05)
    assert ess["block"] > 10 * ess["single"]


def test_a_warm_up_too_short_to_learn_a_covariance_still_leaves_a_chain_that_moves():
    with pm.Model():
        pm.Normal("x", shape=12)
        step = mf.RandomWalk()
        trace = pm.sample(
            100, tune=30, chains=1, step=step, random_seed=1, compute_convergence_checks=False
        )
    assert trace.sample_stats["acceptance_rate"].mean() == pytest.approx(0.23, abs=0.1)


def test_the_step_method_follows_pm_data():
    with pm.Model():
        pm.Normal("y", pm.Normal("x"), observed=pm.Data("observed", np.full(3, 2.0)))
        step = mf.RandomWalk()
        for observed, mean, sd in [(np.full(3, 2.0), 1.5, 1 / 2), (np.full(8, -9.0), -8, 1 / 3)]:
            pm.set_data({"observed": observed})
            trace = pm.sample(
                500, chains=1, step=step, random_seed=1, compute_convergence_checks=False
            )
            draws = trace.posterior["x"].to_numpy()
            assert (draws.mean(), draws.std()) == pytest.approx((mean, sd), abs=0.1)


def test_going_on_with_metropolis_gives_the_draws_of_one_long_run(ridge):
    settings = {"sampler": "metropolis", "tune": 50, "chains": 2}
    short = sample(ridge, draws=20, **settings)
    longer, at_once = (
        sample(ridge, start=short, draws=50, **settings),
        sample(ridge, draws=50, **settings),
    )
    np.testing.assert_array_equal([c.draws for c in longer], [c.draws for c in at_once])


def test_a_model_with_no_possible_start_is_explained():
    with pm.Model() as model:
        pm.Potential("never", pt.log(-1 - pm.Normal("x") ** 2))
    with pytest.raises(mf.ModelError, match="near the priors' centre"):
        sample(Density(model, with_gradient=False), sampler="metropolis")


@pytest.mark.long
def test_pymc_runs_the_step_in_spawned_workers_with_an_empty_cache(tmp_path):
    script = tmp_path / "spawning.py"
    script.write_text(
        textwrap.dedent("""
        import numpy as np, pymc as pm, malariafit as mf
        from support import small_model, small_tables

        if __name__ == "__main__":
            tables = small_tables()
            data = mf.read(sites=tables["sites"], incidence=tables["incidence"])
            with small_model().replace(priors={"sigma_c": 0}).build(data):
                step = mf.RandomWalk()
                first, again = (
                    pm.sample(
                        20, tune=30, chains=2, cores=2, step=step, mp_ctx="spawn", random_seed=1,
                        progressbar=False, compute_convergence_checks=False,
                    ).posterior["b_0"].to_numpy()
                    for _ in range(2)
                )
            assert np.array_equal(first, again)
            assert not np.allclose(first[0], first[1]) and first.std(axis=1).min() > 0
        """)
    )
    empty = {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}", "NUMBA_CACHE_DIR": str(tmp_path)}
    environment = os.environ | empty | {"PYTHONPATH": str(Path(__file__).parents[1])}
    result = subprocess.run(
        [sys.executable, script], env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert "object mode" not in result.stderr

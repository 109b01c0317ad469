"""Sites that share no parameter are sampled apart, and their draws put back in the right places."""

from functools import partial

import numpy as np
import pymc as pm
import pytest

import malariafit as mf
from malariafit.inference.parts import Part, run_parts
from malariafit.inference.problem import Problem
from malariafit.inference.samplers.chains import Sampling
from malariafit.parallel import HERE
from malariafit.progress import Progress

pytestmark = pytest.mark.slow
MEANS = {"a": -5.0, "b": 0.0, "c": 20.0}


def normals(sites):
    """The posterior is the prior: two normals at each site, about its mean and 100 more."""
    means = np.array([MEANS[site] for site in sites])
    with pm.Model(coords={"site": list(sites)}) as variables:
        pm.Normal("x", means, 1, dims="site")
        pm.Normal("y", means + 100, 0.1, dims="site")
    return Problem(variables, {"x": mf.Normal(0, 1), "y": mf.Normal(0, 1)}, ())


def sampled(sampling, earlier=(), checkpoint=lambda _: None):
    parts = [Part(sites, partial(normals, sites)) for sites in ("ca", "b")]
    whole = normals("abc").density(with_gradient=False)
    return run_parts(parts, whole, sampling, earlier, HERE, Progress(False), checkpoint)


@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_the_parts_make_up_the_whole(sampler):
    outcome = sampled(Sampling.with_defaults(sampler, 0, chains=4))
    draws = np.concatenate([chain.draws for chain in outcome.level])
    np.testing.assert_allclose(draws.mean(axis=0), [-5, 0, 20, 95, 100, 120], atol=0.15)
    np.testing.assert_allclose(draws.std(axis=0), [1, 1, 1, 0.1, 0.1, 0.1], rtol=0.12)
    assert abs(np.corrcoef(draws.T) - np.eye(6)).max() < 0.15
    assert not outcome.problems
    assert outcome.sampled.sampling.is_met_by(outcome.sampled.chains)
    whole = normals("abc").density(with_gradient=False)
    chain = outcome.level[0]
    gaps = chain.stats["lp"][:5] - [whole(draw)[0] for draw in chain.draws[:5]]
    np.testing.assert_allclose(gaps, gaps[0], atol=1e-6)


@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_a_stopped_run_keeps_its_finished_parts_and_names_those_in_doubt(sampler):
    def stop(_):
        raise KeyboardInterrupt

    sampling = Sampling.with_defaults(sampler, 0, chains=2, tune=50, draws=10)
    stopped = sampled(sampling, checkpoint=stop)
    first = stopped.sampled.chains[0].draws
    assert not stopped.level
    assert np.isnan(first).all(axis=0).tolist() == [False, True, False] * 2
    finished = sampled(sampling.with_more_draws(2), stopped.sampled.chains)
    draws = finished.level[0].draws
    assert draws.shape == (12, 6)
    assert np.isfinite(draws).all()
    np.testing.assert_array_equal(draws[:10, [0, 2]], first[:, [0, 2]])
    assert {problem.partition(":")[0] for problem in finished.problems} == {"ca", "b"}

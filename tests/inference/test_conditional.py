"""The samplers' coordinates through time, on a made-up normal model whose posterior is known."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats

from malariafit.inference.density import Density
from malariafit.inference.mixing import bulk_ess
from malariafit.inference.samplers.chains import Sampling
from malariafit.inference.samplers.conditional import Conditional
from malariafit.inference.samplers.driver import dispersed_chains, run_chains
from malariafit.inference.structure import Strength, Structure, Wandering
from malariafit.papers.griffin2014_dynamic.curves import wandering
from malariafit.progress import Progress

SITES, KNOTS = ["A", "B, north"], 12
SEEN = np.random.default_rng(0).normal(size=(2, KNOTS)).cumsum(axis=1) / 3
ERRORS = np.array([[0.02], [3.0]])  # one curve is pinned down, and one is hardly seen
MEMORY = 1.5


@pytest.fixture(scope="module")
def density():
    knots = [[f"{site}, {n}" for n in range(KNOTS)] for site in SITES]
    with pm.Model(coords={"site": SITES, "knot": np.ravel(knots)}) as model:
        spread = pm.LogNormal("spread", -0.5, 0.5, dims="site")
        memory = pm.LogNormal("memory", np.log(MEMORY), 0.5, dims="site")
        deviates = pm.Normal("curve", dims="knot").reshape((2, KNOTS))
        level = pm.Normal("shared") + pm.Normal("level", dims="site")
        curve = wandering(pt.specify_shape(deviates, (2, KNOTS)), spread, 4 * memory)[:, 2:]
        pm.Normal("seen", level[:, None] + curve, ERRORS, observed=SEEN)
    curves = [
        Wandering([f"curve[{x}]" for x in own], f"spread[{site}]", f"memory[{site}]", 4)
        for site, own in zip(SITES, knots, strict=True)
    ]
    return Density(model, with_gradient=True, structure=Structure(SITES, curves))


def test_each_element_belongs_to_its_site(density):
    owners = dict(zip(density.elements(), density.owners, strict=True))
    assert [owners[x] for x in ("shared", "level[A]", "curve[B, north, 3]")] == [-1, 0, 1]


def on_a_ridge(curvature, strengths=()):
    """Twenty sites pin down `narrow` + curvature `wide`^2, and nothing else that they share."""
    sites = [f"site {n}" for n in range(20)]
    with pm.Model(coords={"site": sites}) as model:
        wide, narrow = pm.Normal("wide"), pm.Normal("narrow", 0, 3)
        level = narrow + curvature * wide**2 + pm.Normal("level", 0, 0.1, dims="site")
        pm.Normal("seen", level, 0.1, observed=np.zeros(len(sites)))
    return Density(model, with_gradient=True, structure=Structure(sites, [], dict(strengths)))


def along_ridge(density):
    plain = Conditional.near(density, np.zeros(len(density.axes)), None)
    return plain.with_plateaus(density.strengths).with_ridge(density, np.random.default_rng(0))


def test_a_straight_ridge_is_left_alone():
    assert not along_ridge(on_a_ridge(0)).shears


def test_a_curved_ridge_is_sampled_in_few_steps_and_matches_a_dense_grid():
    density, sampling = on_a_ridge(0.5), Sampling.with_defaults("hmc", 1, chains=4, draws=1000)
    chains = run_chains(density, sampling, dispersed_chains(density, sampling), Progress(False))[0]
    assert np.mean([each.stats["n_steps"] for each in chains]) < 5
    drawn = density.constrain(np.vstack([each.draws for each in chains]))
    grid = np.linspace(-5, 5, 201)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(0.5 * grid**2, 0, np.sqrt(9 + 0.02 / 20))
    assert drawn["wide"].var() == pytest.approx(np.average(grid**2, weights=weights), rel=0.1)
    assert np.std(drawn["narrow"] + 0.5 * drawn["wide"] ** 2) == pytest.approx(0.001**0.5, rel=0.1)


def covered(z, maximum=np.maximum):
    odds = 3 * maximum(1 + z / 2, 1e-12) ** 1.4
    return odds / (1 + odds)


def test_the_plateau_where_nothing_was_done_has_its_share_of_the_draws():
    # Surveys pin down each level plus the coverage. Only the levels' prior says how that divides.
    with pm.Model(coords={"knot": range(20)}) as model:
        levels = pm.Normal("level", 0, 0.07 * 20**0.5, dims="knot")
        pm.Normal(
            "seen", levels + covered(pm.Normal("z"), pt.maximum), 0.03, observed=np.full(20, 0.17)
        )
    structure = Structure([], [], {"z": Strength(3, 1.4)})
    density = Density(model, with_gradient=True, structure=structure)
    sampling = Sampling.with_defaults("hmc", 1, chains=4, draws=2500)
    chains = run_chains(density, sampling, dispersed_chains(density, sampling), Progress(False))[0]
    z = np.array([density.constrain(each.draws)["z"] for each in chains])
    grid = np.linspace(-6, 3, 9001)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(
        0.17, covered(grid), np.hypot(0.07, 0.03 / 20**0.5)
    )
    assert np.mean(z < -2) == pytest.approx(np.average(grid < -2, weights=weights), rel=0.25)
    assert bulk_ess((z < -2)[..., None] * 1.0) > 1000


@pytest.mark.parametrize("shears", [0, 1, 2])
def test_the_map_has_its_inverse_its_jacobian_and_its_pullback(density, shears):
    rng, size = np.random.default_rng(1), len(density.axes)
    coordinates = Conditional.near(density, rng.normal(size=size) / 3, None)
    if shears:
        strengths = {"level[site 0]": Strength(3, 1.4)} if shears == 2 else {}
        coordinates = along_ridge(on_a_ridge(0.5, strengths))
        size = len(coordinates.origin)
    assert len(coordinates.shears) == shears
    w, gradient = rng.normal(size=(2, size))
    position, log_jacobian, pullback = coordinates.to_position(w)
    np.testing.assert_allclose(coordinates.from_positions(position[None])[0], w, atol=1e-8)

    def slopes(at):
        pairs = [[coordinates.to_position(at + x) for x in (h, -h)] for h in 1e-6 * np.eye(size)]
        return [np.array([(up[n] - down[n]) / 2e-6 for up, down in pairs]) for n in (0, 1)]

    matrix, of_jacobian = slopes(w)
    np.testing.assert_allclose(pullback(gradient), matrix @ gradient + of_jacobian, atol=1e-6)
    change = np.linalg.slogdet(matrix)[1] - np.linalg.slogdet(slopes(0 * w)[0])[1]
    assert log_jacobian - coordinates.to_position(0 * w)[1] == pytest.approx(change, abs=1e-5)


@pytest.mark.parametrize(("sampler", "most_steps"), [("nuts", 10), ("hmc", 4)])
def test_the_funnel_is_sampled_in_few_steps_and_matches_a_dense_grid(density, sampler, most_steps):
    sampling = Sampling.with_defaults(sampler, 1, chains=4, draws=1000)
    chains = run_chains(density, sampling, dispersed_chains(density, sampling), Progress(False))[0]
    assert np.mean([each.stats["n_steps"] for each in chains]) < most_steps
    assert not np.any([each.stats["diverging"] for each in chains])
    drawn = np.log(density.constrain(np.vstack([each.draws for each in chains]))["spread"][:, 0])

    # The other site says next to nothing of what is shared, so the level's variance is 2.
    lags, less_first = abs(np.arange(KNOTS) - np.arange(KNOTS)[:, None]), np.eye(KNOTS)
    less_first[:, 0] -= 1
    grid = np.linspace(-3, 3, 41)

    def weight(log_spread, log_memory):
        levels = np.exp(2 * log_spread - lags / (4 * np.exp(log_memory)))
        total = less_first @ levels @ less_first.T + 2 + ERRORS[0] ** 2 * np.eye(KNOTS)
        prior = stats.norm([-0.5, np.log(MEMORY)], 0.5).pdf([log_spread, log_memory]).prod()
        return prior * stats.multivariate_normal(cov=total).pdf(SEEN[0])

    weights = np.array([sum(weight(x, y) for y in grid) for x in grid])
    mean = np.average(grid, weights=weights)
    spread = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert drawn.mean() == pytest.approx(mean, abs=0.1 * spread)
    assert drawn.std() == pytest.approx(spread, rel=0.1)

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats
from support import evaluate

from malariafit.inference.at_draws import random_rows, row_by_row
from malariafit.likelihoods.families import BetaBinomial, Binomial, ClusteredBinomial, PoissonGamma
from malariafit.likelihoods.quadrature import NormalEffects
from malariafit.programs.interpreter import interpret

DRAWS = 40_000


def log_density(family, *arrays):
    return evaluate(family.log_density(*(pt.constant(x, dtype="float64") for x in arrays)))


def random_counts(family, effect, expected, dispersion):
    arrays = [np.tile(np.atleast_1d(x), (DRAWS, 1)) for x in (effect, expected, dispersion)]
    return random_rows(family.draw, arrays, np.random.default_rng(0))


@pytest.mark.parametrize("variance", [0.01, 0.3, 2.0])
def test_poisson_gamma_is_the_integral_over_each_blocks_factor(variance):
    block, counts, expected = (
        np.array([0, 1, 0, 1]),
        np.array([3, 0, 12, 1]),
        np.array([4, 0.5, 9, 2]),
    )
    terms = log_density(PoissonGamma(block), counts, np.full(4, 0.2), expected, variance)
    for rows in (block == 0, block == 1):

        def integrand(factor, rows=rows):
            poisson = stats.poisson.pmf(counts[rows], expected[rows] * np.exp(0.2) * factor).prod()
            return poisson * stats.gamma.pdf(factor, 1 / variance, scale=variance)

        integral = integrate.quad(integrand, 0, 30, points=[0.5, 1, 2], epsabs=0)[0]
        assert terms[rows].sum() == pytest.approx(np.log(integral), abs=1e-7)


def test_beta_binomial_is_scipys_and_pairs_count_only_the_slide_negative():
    family = BetaBinomial(np.array([50, 50, 900]), np.array([1, -1, -1]))
    expected, theta = np.array([0.6, 0.4, 0.01]), 30
    slide_and_more, slide, rare = special.expit(special.logit(expected) - 0.3)
    extra = (slide_and_more - slide) / (1 - slide)
    shares = np.array([extra, slide, rare])
    brute = stats.betabinom.logpmf([9, 18, 0], [32, 50, 900], shares * theta, (1 - shares) * theta)
    found = log_density(family, [27, 18, 0], np.full(3, -0.3), expected, 1 / theta)
    np.testing.assert_allclose(found, brute, rtol=1e-10)


def test_nested_slides_count_among_the_pcr_positive_and_are_not_shifted():
    trials, within = np.array([50, 50, 900]), np.array([-1, 0, -1])
    counts, expected, theta = [27, 18, 0], np.array([0.6, 0.4, 0.01]), 30
    pcr, _, rare = special.expit(special.logit(expected) - 0.3)
    shares, among = np.array([pcr, 0.4 / 0.6, rare]), [50, 27, 900]
    for family, brute in {
        BetaBinomial: stats.betabinom(among, shares * theta, (1 - shares) * theta),
        Binomial: stats.binom(among, shares),
    }.items():
        found = log_density(family(trials, within=within), counts, [-0.3] * 3, expected, 1 / theta)
        np.testing.assert_allclose(found, brute.logpmf(counts), rtol=1e-10)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (PoissonGamma(np.array([0, 0])), [1.0, 2.5]),
        (BetaBinomial(np.array([6, 6]), np.array([-1, 0])), [0.3, 0.6]),
        (BetaBinomial(np.array([6, 6]), within=np.array([1, -1])), [0.3, 0.6]),
        (Binomial(np.array([6, 6]), beyond=np.array([-1, 0])), [0.3, 0.6]),
    ],
)
def test_random_counts_have_the_joint_density(family, expected):
    effect, dispersion = np.full(2, 0.25), 0.4
    pairs, times = np.unique(
        random_counts(family, effect, expected, dispersion), axis=0, return_counts=True
    )
    chance = np.exp(log_density(family, pairs, effect, expected, dispersion).sum(axis=1))
    common = chance > 20 / DRAWS
    assert chance[common].sum() > 0.95
    scaled = chance[common] * times[common].sum() / chance[common].sum()
    assert stats.chisquare(times[common], scaled).pvalue > 1e-3
    assert times[common].sum() / DRAWS == pytest.approx(chance[common].sum(), abs=0.01)


STUDIES = {
    "many cases, far from the prior": (
        PoissonGamma(np.arange(3)),
        [900, 1500, 400],
        [30, 40, 20],
        0.05,
    ),
    "no cases": (PoissonGamma(np.zeros(3, int)), [0, 0, 0], [2, 3, 1], 0.2),
    "large surveys": (
        BetaBinomial(np.full(3, 2000), np.full(3, -1)),
        [1900, 1700, 1500],
        [0.3, 0.2, 0.1],
        0.01,
    ),
    "one small survey": (BetaBinomial(np.array([12]), np.array([-1])), [0], [0.4], 0.1),
}


def one_study(name, mean, sd=0.9):
    family, counts, expected, dispersion = STUDIES[name]
    inputs = [pt.constant(x, dtype="float64") for x in (counts, expected, dispersion)]

    def log_likelihood(effects, counts, *moments):
        return family.log_density(counts, effects * np.ones(len(expected)), *moments).sum(
            -1, keepdims=True
        )

    effect = pt.tensor(shape=(1,))

    function = interpret([effect], log_likelihood(effect, *inputs)[0])
    joint = lambda u: np.exp(function([u])) * stats.norm.pdf(u, mean.data[0], sd)  # noqa: E731
    return NormalEffects(log_likelihood, inputs, mean, pt.constant(sd, dtype="float64")), joint


def moment(joint, power):
    return integrate.quad(lambda u: u**power * joint(u), -8, 8, points=range(-4, 6), epsabs=0)[0]


@pytest.mark.parametrize("name", STUDIES)
def test_quadrature_is_scipys_integral(name):
    effects, joint = one_study(name, pt.constant([-0.3], dtype="float64"))
    usual, careful = evaluate([effects.log_integral(9), effects.log_integral(41)])
    assert usual[0] == pytest.approx(np.log(moment(joint, 0)), abs=1e-4)
    assert careful[0] == pytest.approx(np.log(moment(joint, 0)), abs=1e-8)


@pytest.mark.parametrize("name", STUDIES)
def test_effects_are_drawn_from_their_conditional_distribution(name):
    effects, joint = one_study(name, pt.constant([-0.3], dtype="float64"))
    draws = row_by_row(effects.quantile, [(np.arange(2000)[:, None] + 0.5) / 2000])
    mean = moment(joint, 1) / moment(joint, 0)
    sd = np.sqrt(moment(joint, 2) / moment(joint, 0) - mean**2)
    assert draws.mean() == pytest.approx(mean, abs=0.005 * sd)
    assert draws.std() == pytest.approx(sd, rel=0.02)


@pytest.mark.parametrize("sd", [8.0, 14.0, 300.0])
def test_quadrature_finds_the_data_when_the_priors_mean_is_far_away(sd):
    mean = pt.constant([-(sd**2) / 2], dtype="float64")
    effects, _ = one_study("many cases, far from the prior", mean, sd)
    family, counts, expected, dispersion = STUDIES["many cases, far from the prior"]
    grid, spacing = np.linspace(1, 6, 2001, retstep=True)
    terms = log_density(family, counts, grid[:, None] * np.ones(3), expected, dispersion).sum(1)
    brute = special.logsumexp(terms + stats.norm.logpdf(grid, -(sd**2) / 2, sd), b=spacing)
    assert evaluate(effects.log_integral())[0] == pytest.approx(brute, abs=1e-4)
    assert np.isfinite(evaluate(one_study("no cases", mean, sd)[0].log_integral())).all()


def test_a_search_for_the_mode_that_does_not_settle_gives_no_number(monkeypatch):
    monkeypatch.setattr("malariafit.likelihoods.quadrature._MOST_NEWTON_STEPS", 2)
    effects, _ = one_study("many cases, far from the prior", pt.constant([0.0], dtype="float64"))
    assert np.isnan(evaluate([effects.log_integral(), effects.quantile(0.5)])).all()


@pytest.mark.parametrize("dispersion", [0.0, 0.03])
def test_a_design_effect_multiplies_the_binomial_part_of_the_variance(dispersion):
    counts, rho = np.arange(201.0), dispersion / (1 + dispersion)
    for design_effect in (1.0, 3.5):
        family = ClusteredBinomial(np.full(201, 200), design_effect=np.full(201, design_effect))
        terms = family.log_density(pt.as_tensor(counts), 0.0, np.full(201, 0.2), dispersion)
        probability = np.exp(interpret([], terms)())
        variance = 200 * 0.2 * 0.8 * ((1 - rho) * design_effect + rho * 200)
        moments = [probability @ power for power in (counts**0, counts, (counts - 40) ** 2)]
        assert moments == pytest.approx([1, 40, variance], rel=1e-5)


@pytest.mark.parametrize("dispersion", [1e-12, 1e-16, 1e-30])
def test_a_vanishing_dispersion_gives_the_plain_family_and_no_false_mode(dispersion):
    counts, none, trials = np.array([3, 0, 12]), np.zeros(3), np.array([20, 5, 30])
    means = np.array([4, 0.5, 9])
    found = log_density(PoissonGamma(np.arange(3)), counts, none, means, dispersion)
    np.testing.assert_allclose(found, stats.poisson.logpmf(counts, means), atol=1e-5)
    found = log_density(BetaBinomial(trials), counts, none, means / trials, dispersion)
    np.testing.assert_allclose(found, stats.binom.logpmf(counts, trials, means / trials), atol=1e-5)

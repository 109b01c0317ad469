import dataclasses

import arviz_stats as az
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from malariafit.inference.comparison import criteria, cross_validation
from malariafit.inference.comparison.scores import (
    Scores,
    judge_ranking,
    rank,
    reliability_problems,
    score,
)
from malariafit.inference.comparison.units import Units
from malariafit.inference.samplers.chains import Sampling
from malariafit.progress import Progress


@pytest.fixture(scope="module")
def tree(conjugate):
    """Evenly spaced quantiles stand for the exact posterior."""
    shares = stats.beta(*conjugate.shapes()).ppf((np.arange(4000) + 0.5) / 4000)
    return conjugate.tree(np.random.default_rng(0).permutation(shares))


def scored(conjugate, tree, unit="row"):
    problem = conjugate.problem()
    return score(problem, Units(problem.observations, unit), tree)


def exact_elpd(conjugate, left_out):
    """Return the log density of some rows given the others."""
    a, b = conjugate.shapes(np.setdiff1d(np.arange(5), left_out))
    k, n = conjugate.positive[left_out], conjugate.examined[left_out]
    ways = np.log(special.comb(n, k)).sum()
    return ways + special.betaln(a + k.sum(), b + (n - k).sum()) - special.betaln(a, b)


def test_four_draws_of_three_rows_give_the_values_worked_by_hand():
    likelihood = np.array([[1, 2, 4], [1, 4, 4], [1, 2, 8], [1, 4, 2]]) / 8
    table = criteria.pointwise(
        np.log(likelihood), np.log([1 / 8, 3 / 8, 1 / 2]), np.log([1, 4, 4]) - np.log(8)
    )
    log_2 = np.log(2)
    p_waic = (0 + 1 / 3 + 2 / 3) * log_2**2
    assert table["deviance"].sum() == pytest.approx(11 * log_2)
    assert table["p_d"].sum() == pytest.approx(11 * log_2 + 2 * np.log(3 / 128))
    assert table["dic_mean"].sum() == pytest.approx(12 * log_2)
    assert table["p_waic"].sum() == pytest.approx(p_waic)
    assert table["waic"].sum() == pytest.approx(-2 * (np.log(1 / 8 * 3 / 8 * 9 / 16) - p_waic))
    assert table["elpd_loo"].sum() == pytest.approx(np.log(1 / 8 * 1 / 3 * 4 / 9))
    assert criteria.variance_form(np.log(likelihood)) == pytest.approx(2 / 3 * log_2**2)


def test_dic_and_waic_have_their_closed_forms_in_a_conjugate_case(conjugate, tree):
    (a, b), k, n = conjugate.shapes(), conjugate.positive, conjugate.examined
    log_share, log_rest = special.digamma([a, b]) - special.digamma(a + b)
    deviance = -2 * (np.log(special.comb(n, k)) + k * log_share + (n - k) * log_rest).sum()
    at_median, at_mean = (
        -2 * stats.binom.logpmf(k, n, p).sum() for p in (stats.beta(a, b).median(), a / (a + b))
    )

    def variance(hits, misses):
        return [hits**2, misses**2, -((hits + misses) ** 2)] @ special.polygamma(1, [a, b, a + b])

    p_waic = sum(map(variance, k, n - k))
    expected = {
        "deviance": deviance,
        "p_d": deviance - at_median,
        "dic": 2 * deviance - at_median,
        "dic_mean": 2 * deviance - at_mean,
        "p_d_variance": 2 * variance(k.sum(), (n - k).sum()),
        "p_waic": p_waic,
        "waic": -2 * (stats.betabinom.logpmf(k, n, a, b).sum() - p_waic),
    }
    found = rank({"only": scored(conjugate, tree)}, "model").iloc[0]
    assert found[list(expected)].to_dict() == pytest.approx(expected, abs=0.01)


def test_the_deviance_leaves_out_the_prior(conjugate, tree):
    other = dataclasses.replace(conjugate, alpha=40.0)
    for unit in ("row", "study"):
        rescored = other.tree(tree["posterior"]["share"].to_numpy()[0])
        pd.testing.assert_frame_equal(
            scored(other, rescored, unit).table, scored(conjugate, tree, unit).table
        )


@pytest.mark.filterwarnings("ignore:Estimated shape")
@pytest.mark.parametrize("repeats", [1, 5])
def test_psis_agrees_with_arviz_and_with_exact_leave_one_out(conjugate, tree, repeats):
    """A chain that stays for five draws at each value has a fifth as many effective ones."""
    tree = conjugate.tree(tree["posterior"]["share"].to_numpy()[0].repeat(repeats))
    scores = scored(conjugate, tree)
    assert scores.r_eff == pytest.approx(1 / repeats, rel=0.15)
    table = scores.table
    theirs = az.loo(tree, pointwise=True, reff=scores.r_eff)
    np.testing.assert_allclose(table["elpd_loo"], theirs.elpd_i, rtol=1e-9)
    np.testing.assert_allclose(table["pareto_k"], theirs.pareto_k, rtol=1e-6)
    np.testing.assert_allclose(
        table["elpd_loo"][:4], [exact_elpd(conjugate, [i]) for i in range(4)], atol=0.03
    )


@pytest.mark.slow
def test_refits_give_the_exact_density_of_what_was_left_out(conjugate, tree):
    problem, sampling = conjugate.problem(), Sampling.with_defaults("nuts", 0, chains=2, tune=300)
    for unit, folds, rows in [
        ("study", [[0], [1], [2]], [[0, 1], [2, 3], [4]]),
        ("row", [[0, 2]], None),
    ]:
        units, seen = (
            Units(problem.observations, unit),
            scored(conjugate, tree, unit).log_likelihood,
        )
        found = cross_validation.refit(problem, units, folds, seen, sampling, Progress(shown=False))
        rest = conjugate.shapes([1, 3, 4])
        each_alone = stats.betabinom.logpmf(
            conjugate.positive[[0, 2]], conjugate.examined[[0, 2]], *rest
        )
        expected = [exact_elpd(conjugate, each) for each in rows] if rows else each_alone
        np.testing.assert_allclose(found["elpd_loo"], expected, atol=0.1)
        assert found["refit_error"].between(0, 0.06).all()


def test_the_bridge_succeeds_where_a_plain_average_would_not():
    # Eight local parameters with Normal(0, 1) priors, each measured as 1 with an error of 0.3.
    rng = np.random.default_rng(0)
    precision = 1 + 1 / 0.3**2
    without, within = (
        rng.normal(size=(2000, 8)),
        rng.normal(1 - 1 / precision, precision**-0.5, (2000, 8)),
    )
    unseen, seen = (stats.norm.logpdf(1, draws, 0.3).sum(axis=1) for draws in (without, within))
    elpd, error = cross_validation.bridge(unseen, seen)
    assert elpd == pytest.approx(8 * stats.norm.logpdf(1, 0, np.hypot(1, 0.3)), abs=3 * error)
    assert error < 1.5


def test_every_unit_is_in_exactly_one_fold():
    folds = cross_validation.random_folds(11, 3, seed=0)
    assert sorted(np.concatenate(folds)) == list(range(11))
    assert sorted(map(len, folds)) == [3, 4, 4]
    assert len(cross_validation.random_folds(4, 10, seed=0)) == 4


def made_up(log_likelihood, at_centre):
    table = criteria.pointwise(log_likelihood, at_centre, at_centre)
    names = [f"unit {n}" for n in range(len(table))]
    return Scores(
        log_likelihood,
        table.assign(kind="a", unit=names, refit_error=np.nan, refit_converged=np.nan),
    )


def test_differences_have_the_standard_error_of_their_pointwise_terms():
    best = np.tile([-1.0, -2.0, -3.0], (50, 1))
    worse = best - [0, 1, 5]
    table = rank({"worse": made_up(worse, worse[0]), "best": made_up(best, best[0])}, "model")
    assert table["model"].tolist() == ["best", "worse"]
    assert table["elpd_diff"].tolist() == pytest.approx([0, -6])
    assert table["elpd_diff_se"].tolist() == pytest.approx([0, np.sqrt(3 * 7)])
    assert table["dic_diff_se"][1] == pytest.approx(2 * np.sqrt(3 * 7))


def own_parameter_each(seed):
    """Return 8,000 draws for 100 units that each set their own parameter, so that k is high."""
    precision = 1 + 1 / 0.3**2
    draws = np.random.default_rng(seed).normal(1 - 1 / precision, precision**-0.5, (8000, 100))
    return stats.norm.logpdf(1, draws, 0.3)


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_that_is_cut_short_ties_with_itself_and_is_warned_of(seed):
    whole = own_parameter_each(seed)
    centre = whole.max(axis=0)
    scores = {"long": made_up(whole, centre), "short": made_up(whole[:600], centre)}
    assert rank(scores, "model").set_index("model")["elpd_diff"]["long"] < -4
    tied, (warning,) = judge_ranking(scores)
    assert tied == ["long"]
    assert warning.startswith("short has 600 effective draws and long has 8000")


def test_few_effective_draws_count_as_few_draws():
    whole = own_parameter_each(0)
    sticky = made_up(whole[:400].repeat(20, axis=0), whole.max(axis=0))
    scores = {
        "brisk": made_up(whole, whole.max(axis=0)),
        "sticky": dataclasses.replace(sticky, r_eff=1 / 20),
    }
    tied, (warning,) = judge_ranking(scores)
    assert tied == ["brisk"]
    assert "sticky has 400 effective draws" in warning


def test_unequal_lengths_are_no_fault_where_the_criteria_are_steady():
    calm, centre = np.random.default_rng(0).normal(-1, 0.1, (8000, 20)), np.full(20, -0.9)
    scores = {"long": made_up(calm, centre), "short": made_up(calm[:600] - 0.5, centre - 0.5)}
    assert judge_ranking(scores) == ([], [])


def test_each_unreliable_criterion_is_warned_of():
    rng = np.random.default_rng(0)
    calm = rng.normal(-1, 0.1, (2000, 2))
    assert reliability_problems(made_up(calm, np.array([-0.9, -0.9]))) == []
    wild = np.column_stack([calm[:, 0], -rng.exponential(2, 2000)])
    negative, waic, psis = reliability_problems(made_up(wild, np.array([-9.0, -9.0])))
    assert "pD is negative" in negative
    assert "WAIC may be unreliable" in waic
    assert "Pareto k is too high for 1 of 2 units (worst: unit 1)" in psis

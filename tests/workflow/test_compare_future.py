"""Forecasts, and refits that are kept. Every count here is simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import REFERENCE, quiet, quiet_fit, with_only_free

import malariafit as mf
from malariafit.inference.at_draws import Predicted
from malariafit.inference.beyond_data import Forecast
from malariafit.inference.comparison import cross_validation, future
from malariafit.likelihoods.families import PoissonGamma
from malariafit.likelihoods.observations import Moments, Observations
from malariafit.workflow import fit as fitting

YEARS = ["2014", "2015", "2016", "2017"]
POSITIVE = np.array([41, 37, 44, 52])
MODEL = with_only_free(mf.model("griffin2014"), sigma_p=0, inv_theta=0, treated=0.3)


def surveys(positive=POSITIVE):
    rows = pd.DataFrame({"date": YEARS, "positive": positive, "examined": 100, "simulated": True})
    return rows.assign(site="Kisa", age_from=2, age_to=10)


def short_fit(model, data):
    return quiet_fit(model, data, chains=1, draws=10, tune=10, seed=0)


def compare(fits, **settings):
    return quiet(mf.compare, fits, progress=False, **settings)


def refuse(*_, **__):
    raise AssertionError("It was fitted again.")


def test_a_forecast_has_the_density_given_earlier_rows_alone_and_is_kept(tmp_path, monkeypatch):
    model = MODEL.replace(name="steady", priors={"treated": 0.3})
    short_fit(model, surveys()).save(path := tmp_path / "fit.nc")
    found = compare([path], future="2016", by="unit", refit_draws=200)

    log_eir = np.linspace(0, 4.5, 120)
    share = mf.equilibrium(np.exp(log_eir), treated=0.3, ages=[2, 10])["microscopy"].to_numpy()
    by_year = stats.binom.pmf(POSITIVE[:, None], 100, share)
    weights = stats.norm.pdf(log_eir, 1, 2.5) * by_year[:2].prod(axis=0)
    expected = np.log(by_year[2:] @ weights / weights.sum())
    assert found["date_from"].tolist() == ["2016-01-01", "2017-01-01"]
    np.testing.assert_allclose(found["elpd_future"], expected, atol=0.25)

    # Other counts in the future leave the refit as it was.
    short_fit(model, surveys([41, 37, 44, 5])).save(path)
    monkeypatch.setattr(fitting, "fit_with", refuse)
    again = compare([path], future="2016-01", by="unit", refit_draws=200)
    assert again["elpd_future"][0] == found["elpd_future"][0]
    assert again["coverage"].tolist() == [1, 0]
    assert [each.name for each in (tmp_path / "fit.refits").iterdir()] == ["before_2016-01-01.nc"]


def test_a_shared_gamma_factor_learns_from_the_past_rows_only():
    table = pd.DataFrame({"cases": [30, 25, 28, 90], "years": 1.0, "date_from": YEARS})
    table = table.assign(site="a", date_to="")
    labels = pd.DataFrame({"row": YEARS, "unit": "band", "study": "a"})
    moments = Moments(np.array([[10.0, 12, 9, 11]]), np.array([[0.5]]), *np.zeros((2, 1, 1)))
    family = PoissonGamma(np.zeros(4, dtype=int))
    kind = Observations("incidence", table, "cases", "years", labels, family, moments, False)
    is_past = np.array([True, True, False, False])
    forecast = Forecast(Predicted(kind, moments), np.zeros((1, 1)))
    found = future.scored(forecast, is_past, ~is_past, np.random.default_rng(0))

    factor = np.linspace(0.01, 15, 20_000)
    by_row = stats.poisson.pmf(table[["cases"]], moments.expected.T * factor)
    weights = stats.gamma.pdf(factor, 2, scale=0.5) * by_row[:2].prod(axis=0)
    np.testing.assert_allclose(found["elpd_future"], np.log(by_row[2:] @ weights / weights.sum()))


def test_models_are_ranked_by_their_totals_and_differ_unit_by_unit():
    units = pd.DataFrame({"model": [*"aaabbb"], "unit": [*"xyzzyx"], "kind": "k", "coverage": 1})
    table = future.rank(units.assign(elpd_future=[-4, -3, -8, -2, -2, -2]), "model")
    assert table[["model", "elpd_future", "elpd_diff"]].to_numpy().tolist() == [
        ["b", -6, 0],
        ["a", -15, -9],
    ]
    assert table["elpd_diff_se"][1] == pytest.approx(np.sqrt(3) * np.std([2, 1, 6], ddof=1))


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({"future": "2016"}, "nothing to forecast"),
        ({"future": "01/02/2016"}, "Write it like"),
        ({"future": []}, "no date"),
        ({"future": "2016", "folds": 2}, "Remove refit, folds"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused_before_any_refit(settings, remedy):
    with pytest.raises(mf.InputError, match=remedy):
        compare([REFERENCE / "format1.nc"], **settings)


def test_refits_of_folds_are_made_once_unless_damaged_or_of_other_settings(tmp_path, monkeypatch):
    short_fit(MODEL, surveys()).save(path := tmp_path / "fit.nc")
    made, refit_fold = [], cross_validation._refit_fold
    monkeypatch.setattr(
        cross_validation, "_refit_fold", lambda *given: made.append(1) or refit_fold(*given)
    )
    first = compare([path], folds=2, refit_draws=5, by="unit")
    assert compare([path], folds=2, refit_draws=5, by="unit").equals(first)
    assert len(made) == 2
    next((tmp_path / "fit.refits").iterdir()).write_bytes(b"PK\x03\x04 cut short")
    assert compare([path], folds=2, refit_draws=5, by="unit").equals(first)
    assert len(made) == 3
    short_fit(MODEL, surveys(POSITIVE + 1)).save(path)
    compare([path], folds=2, refit_draws=5)
    assert len(made) == 5

"""A trial's effects, and rows that its fit has not seen. It is a token fit of simulated counts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import quiet, quiet_fit

import malariafit as mf
from malariafit.modelling.model import paper_of, problem_of
from malariafit.papers.griffin2014_dynamic import offsets
from malariafit.papers.griffin2014_dynamic.history import History

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("trial")]
MODEL = mf.model("griffin2014_dynamic").replace(
    priors={"larviciding": "LogNormal(0, 1)"}, curve_by="all"
)
SITES = pd.DataFrame({"site": ["Ada", "Bel"], "arm": ["control", "treated"], "treated": 0.4})
PLAN = pd.DataFrame({"date": ["2021-01-01"], "kind": "mosquitoes", "factor": "larviciding"})


def surveys(dates, positive=None):
    rows = SITES[["site"]].merge(pd.DataFrame({"date": dates}), how="cross")
    return rows.assign(age="[2, 10)", examined=100, positive=positive, simulated=True)


@pytest.fixture(scope="module")
def fit():
    rows = surveys(["2020-03", "2020-09", "2021-09"], [40, 42, 41, 30, 33, 29])
    data = mf.read(sites=SITES, prevalence=rows, interventions=PLAN.assign(arm="treated"))
    return quiet_fit(MODEL, data, chains=1, tune=30, draws=40, seed=0)


def later(fit, positive, **tables):
    data = {"prevalence": surveys(["2022-09"], positive), **tables}
    return quiet(mf.ppc, fit, data=data, draws=400)


def test_shifts_that_follow_the_surveys_leave_the_posterior_as_it_was(fit):
    problem = problem_of(fit)
    following, plain = (
        each.density(with_gradient=False) for each in (problem, replace(problem, structure=None))
    )
    is_shift = np.char.endswith(following.axes, "_following")
    positions = fit.tree["chains"]["draws"].to_numpy()[0, -3:]
    unfollowed = positions.copy()
    unfollowed[:, is_shift] = fit.posterior["prevalence_shift"][0, -3:]
    assert abs(unfollowed - positions).max() > 0.05
    expected = [plain(each)[0] for each in unfollowed]
    assert [following(each)[0] for each in positions] == pytest.approx(expected, abs=1e-3)


def test_samplers_are_told_which_strengths_can_take_a_round_to_nothing():
    plan = pd.DataFrame(
        {"date": "2020-06-01", "kind": ["nets", "treatment"], "coverage": 0.75, "site": "Ada"}
    ).assign(resistance=[0, None])
    data = mf.read(sites=SITES, prevalence=surveys(["2020-09"], 40), interventions=plan)
    model = mf.model("griffin2014_dynamic").replace(priors={"coverage_sd": 0.4})
    problem = paper_of(model).problem(model, paper_of(model).completed(data))
    assert problem.structure.strengths == {"effect_error[Ada, nets coverage]": (3, 0.8)}


def test_an_effect_stands_beside_its_prior(fit):
    row = quiet(mf.effects, fit).set_index("effect").loc["larviciding"]
    logs = np.log(fit.posterior["larviciding"].to_numpy())
    assert row[["prior", "prior_high"]].tolist() == pytest.approx([1, np.exp(1.96)], rel=1e-3)
    assert row[["moved", "learnt"]].tolist() == pytest.approx([logs.mean(), 1 - logs.var()])


def test_an_arm_has_fewer_cases_in_just_the_draws_that_breed_fewer_mosquitoes(fit):
    (row,) = quiet(mf.effects, fit, by="arm", against="control", progress=False).itertuples()
    share = float((fit.posterior["larviciding"] < 1).mean())
    assert 0 < share < 1
    assert (row.arm, row.date_from, row.date_to) == ("treated", "2021-01-01", "2021-09-30")
    assert row.probability_fewer_cases == pytest.approx(share)
    assert row.incidence_ratio_low < 1 < row.incidence_ratio_high


def test_later_counts_are_scored_and_never_reach_their_own_forecast(fit):
    near, far, blank = (later(fit, counts) for counts in ([41, 30], [99, 0], None))
    for other in far, blank:
        pd.testing.assert_frame_equal(near[["low", "median"]], other[["low", "median"]])
    assert near["no_change"].tolist() == pytest.approx([41, 29])
    assert near["inside"].all()
    assert (far["log_score"] < near["log_score"] - 2).all()
    assert blank["log_score"].isna().all()


def test_a_later_intervention_changes_its_own_sites_forecast(fit):
    plan = pd.DataFrame({"site": ["Ada"], "date": "2021-10-01", "kind": "bites", "factor": 0.01})
    ratios = later(fit, None, interventions=plan)["expected"] / later(fit, None)["expected"]
    assert ratios[0] < 0.6
    assert ratios[1] == pytest.approx(1, abs=0.1)
    with pytest.raises(mf.DataError, match="within the fitted data"):
        later(fit, None, interventions=plan.assign(date="2021-03-01"))


def test_later_rows_must_be_of_the_fits_sites(fit):
    with pytest.raises(mf.DataError, match=r"no site 'Adda'.*Ada"):
        quiet(mf.ppc, fit, data={"prevalence": surveys(["2022-09"], 5).replace("Ada", "Adda")})


@pytest.mark.parametrize(("arm", "rise", "count"), [("", 2, 1), ("", 0, 0), ("treated", 2, 0)])
def test_a_curve_that_undoes_what_every_site_had_is_named(arm, rise, count):
    rows, plan = surveys(["2020-03", "2021-09"], 30), PLAN.assign(factor=0.3, arm=arm)
    data = mf.read(sites=SITES, prevalence=rows, interventions=plan)
    priors = {"curve_sd": 1, "curve_memory": 0.01, "season_sd": 0}
    model = mf.model("griffin2014_dynamic").replace(curve_by="all", knot_months=3, priors=priors)
    history = History(model, paper_of(model).completed(data))
    knots = [f"all, {month}" for month in pd.period_range("2020-01", periods=36, freq="M")[::3]]
    levels = np.tile([rise * (name > "all, 2021") for name in knots], (1, 20, 1))
    posterior = xr.Dataset({"curve": (("chain", "draw", "knot"), levels)}, {"knot": knots})
    doubts = offsets.doubts(history, dict.fromkeys(SITES["site"], 2021 * 12 + 9), posterior)
    assert ["after mosquitoes on 2021-01-01" in each for each in doubts] == [True] * count

"""Steady and dated sites in one posterior. The counts are made up."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import quiet, quiet_fit, small_tables, with_only_free

import malariafit as mf
from malariafit.modelling.joint import joined
from malariafit.modelling.model import paper_of

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("with_steady")]
SHARED = {"I_C0": "LogNormal(2.9, 0.3)"}
ROWS = pd.DataFrame({"site": "D", "date": ["2020-03", "2020-09"], "age_from": 0, "age_to": 5})
DOSES = pd.DataFrame({"date": ["2020-06-01"], "kind": "mda", "coverage": 0.7, "product": "AL"})
DATED = {
    "prevalence": ROWS.assign(positive=[60, 25], examined=100),
    "incidence": ROWS.assign(cases=[30, 12], person_years=20, detection="weekly"),
    "interventions": DOSES,
}


@pytest.fixture(scope="module")
def models():
    steady = with_only_free(mf.model("griffin2014")).replace(priors=SHARED)
    dynamic = mf.model("griffin2014_dynamic").replace(priors=SHARED)
    return steady, dynamic, joined([steady, dynamic])


@pytest.fixture(scope="module")
def parts():
    """The dated site comes first, so that no site has the same number in the whole and its part."""
    return mf.read(DATED), mf.read(small_tables())


def test_the_joint_density_has_both_likelihoods_and_the_shared_prior_once(models, parts):
    dated, steady = parts
    *apart, whole = (
        paper_of(model).problem(model, data).density(with_gradient=True)
        for model, data in zip(models, (steady, dated, mf.read(*parts)), strict=True)
    )
    names = pd.Index(whole.elements())
    for position in whole.centre + np.random.default_rng(0).normal(0, 0.3, (3, len(names))):
        at, total = pd.Series(position, names), 0.0
        for density in apart:
            own = at.drop(at.filter(regex=r"^(prevalence|incidence)_deviate").index)
            own = at if density.structure else own.rename(lambda x: x.removeprefix("steady_"))
            total += density(own[density.elements()].to_numpy())[0]
        prior = stats.norm.logpdf(at["I_C0"], 2.9, 0.3)
        assert whole(position)[0] == pytest.approx(total - prior, abs=0.01)


def test_a_joint_fit_is_simulated_checked_and_projected(models, parts):
    data = mf.simulate(models[-1], like=mf.read(*parts), seed=1).data
    fit = quiet_fit(models[-1], data, chains=1, tune=2, draws=4, seed=1)
    counts = quiet(mf.ppc, fit, draws=4)["kind"].value_counts().to_dict()
    assert counts == {"steady_incidence": 6, "steady_prevalence": 6} | dict.fromkeys(
        ["incidence", "prevalence"], 2
    )
    groups = quiet(mf.ppc, fit, draws=4, by="group")
    assert not groups.duplicated(["measure", "kind", "stratum"]).any()
    later = {"prevalence": DATED["prevalence"].assign(date=["2020-10", "2021-01"])}
    assert len(quiet(mf.ppc, fit, data=later, draws=4)) == 2
    with pytest.raises(mf.InputError, match="007 was fitted as steady"):
        quiet(mf.project, fit, site="007")
    carried = quiet(mf.model("griffin2015").replace, biology=fit)
    assert carried.priors["I_C0"] == pytest.approx(fit.posterior["I_C0"].median())


STEADY_ROW = ROWS[:1].assign(site="S", date="", positive=1, examined=9)
BOTH = pd.concat([DATED["prevalence"], STEADY_ROW])


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"prevalence": BOTH.assign(site="D")}, "row 4 is a steady row of D"),
        ({"prevalence": BOTH, "interventions": DOSES}, "row 2 applies to a steady site"),
        ({"prevalence": BOTH[:2]}, "or fit griffin2014_dynamic"),
        ({"prevalence": BOTH[2:]}, r"or fit griffin2014\."),
    ],
)
def test_no_site_is_on_both_sides_and_neither_side_is_empty(models, tables, message):
    with pytest.raises(mf.DataError, match=message):
        mf.fit(models[-1], tables)


def test_the_model_through_time_comes_last(models):
    with pytest.raises(mf.ModelError, match="list it once, and last"):
        joined([models[1], models[0]])

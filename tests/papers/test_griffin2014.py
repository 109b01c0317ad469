import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, special, stats
from support import evaluate, needs_field_data, small_model, small_tables

import malariafit as mf
from malariafit.biology.transmission.schemes import Scenarios
from malariafit.papers.griffin2014.detection import share_detected
from malariafit.papers.griffin2014.survey_rows import microscopy_partners, pool_fine_ages
from malariafit.programs.interpreter import interpret
from malariafit.specification.settings import point_values

VALUES = point_values(mf.model("griffin2014"))
EIR, TREATED = {"Manhiça": 4.0, "B/north": 30.0, "007": 170.0}, [0.1, 0.55]
STUDY = {"Manhiça": 0, "B/north": 0, "007": 1}
EFFECTS = {"incidence": np.array([0.3, -0.4]), "prevalence": np.array([-0.2, 0.5])}
FEEDING = pd.DataFrame(
    {
        "site": ["007", "B/north"],
        "age_from": [0, 5],
        "age_to": [5, 100],
        "infected": [31, 6],
        "fed": 600,
    }
)


def predicted(name, table):
    rows = table.assign(
        eir=table["site"].map(EIR), treated=np.take(TREATED, table["site"].map(STUDY))
    )
    constant = lambda name: pt.constant(VALUES[name], dtype="float64")  # noqa: E731
    return evaluate(Scenarios(mf.model("griffin2014"), constant, rows).mean(name))


def beta_binomial(positive, examined, share, dispersion):
    return stats.betabinom.logpmf(positive, examined, share / dispersion, (1 - share) / dispersion)


def brute_incidence(table, effect):
    found = table["detection"].map({"daily": 1, "weekly": VALUES["r_W"], "passive": VALUES["r_P"]})
    table = table.assign(mean=found * table["person_years"] * table["rate"] * np.exp(effect))
    total, shape = 0.0, 1 / VALUES["alpha_c"]
    for _, rows in table.groupby(["site", "age_band"]):
        # A block's total is negative binomial, and given that its rows are multinomial.
        cases, mean = rows["cases"].sum(), rows["mean"].sum()
        total += stats.nbinom.logpmf(cases, shape, shape / (shape + mean))
        total += (
            stats.multinomial.logpmf([*rows["cases"]], cases, [*rows["mean"] / mean])
            if cases
            else 0
        )
    return total


def brute_prevalence(table, effect, paired=True):
    share = special.expit(special.logit(table["rate"].to_numpy()) + effect)
    positive, examined = (
        table["positive"].to_numpy(copy=True),
        table["examined"].to_numpy(copy=True),
    )
    if paired and "Manhiça" in table["site"].tolist():
        share[0] = (share[0] - share[1]) / (1 - share[1])
        positive[0], examined[0] = 41 - 28, 120 - 28
    return beta_binomial(positive, examined, share, VALUES["inv_theta"]).sum()


def by_study(data):
    incidence, prevalence = data["incidence"], data["prevalence"]
    incidence["rate"] = predicted("clinical_incidence", incidence)
    prevalence["rate"] = np.where(
        prevalence["test"] == "pcr",
        predicted("pcr", prevalence),
        predicted("microscopy", prevalence),
    )
    return [[rows for _, rows in t.groupby(t["site"].map(STUDY))] for t in (incidence, prevalence)]


def model_terms(model, data):
    """Return each observed variable's log likelihood in the PyMC model, at the test's values."""
    built = model.build(data)
    values = VALUES | {"log_eir": np.log(list(EIR.values())), "treated": np.array(TREATED)}
    point = {}
    for variable in built.free_RVs:
        value = values.get(variable.name, np.zeros(2))
        transform = built.rvs_to_transforms[variable]
        free = (
            transform.forward(pt.constant(value, dtype="float64"), *variable.owner.inputs)
            if transform
            else value
        )
        point[built.rvs_to_values[variable].name] = evaluate(pt.as_tensor(free))
    function = lambda outputs: interpret(built.value_vars, outputs)(*point.values())  # noqa: E731
    stretches = {}
    for kind, effects in EFFECTS.items():
        if (name := f"{kind}_deviate") in point:
            (effect,) = built.replace_rvs_by_values([built[f"{kind}_effect"]])
            at_zero = function(effect)
            point[name] = np.ones(2)
            slope = function(effect) - at_zero
            point[name], stretches[name] = (effects - at_zero) / slope, np.log(slope).sum()
    terms = function(built.logp(built.basic_RVs, sum=False, jacobian=False))
    pairs = zip(built.basic_RVs, terms, strict=True)
    # Taking off the change of variable leaves the density of the effects themselves.
    return {rv.name: term.sum() - stretches.get(rv.name, 0) for rv, term in pairs}


@pytest.mark.parametrize("pcr", ["paired", "independent"])
def test_each_likelihood_agrees_with_scipy(pcr):
    data = mf.read(small_tables() | {"infectivity": FEEDING})
    terms = model_terms(mf.model("griffin2014").replace(pcr=pcr), data)
    incidence, prevalence = by_study(data)
    infectivity = predicted("infectivity", data["infectivity"])
    sd = VALUES["sigma_c"]
    expected = {
        "cases": sum(map(brute_incidence, incidence, EFFECTS["incidence"])),
        "positive": sum(
            map(brute_prevalence, prevalence, EFFECTS["prevalence"], [pcr == "paired"] * 2)
        ),
        "infected": beta_binomial([31, 6], 600, infectivity, VALUES["inv_theta_I"]).sum(),
        "incidence_deviate": stats.norm.logpdf(EFFECTS["incidence"], -(sd**2) / 2, sd).sum(),
        "prevalence_deviate": stats.norm.logpdf(EFFECTS["prevalence"], 0, VALUES["sigma_p"]).sum(),
        "log_eir": stats.norm.logpdf(np.log([4 / 3, 30 / 40, 170 / 150]), 0, [0.3, 0.5, 0.4]).sum(),
        "treated": stats.beta.logpdf(TREATED, [3.75, 13.125], [21.25, 11.875]).sum(),
    }
    assert {name: terms[name] for name in expected} == pytest.approx(expected, abs=1e-6)


def test_integrated_effects_agree_with_scipy(small_data):
    terms = model_terms(mf.model("griffin2014").replace(study_effects="integrated"), small_data)
    priors = (
        stats.norm(-(VALUES["sigma_c"] ** 2) / 2, VALUES["sigma_c"]),
        stats.norm(0, VALUES["sigma_p"]),
    )
    for name, brute, studies, prior in zip(
        ("cases", "positive"),
        (brute_incidence, brute_prevalence),
        by_study(small_data),
        priors,
        strict=True,
    ):

        def joint(effect, rows, brute=brute, prior=prior):
            return np.exp(brute(rows, effect)) * prior.pdf(effect)

        integrals = [
            integrate.quad(joint, -4, 4, (rows,), epsabs=0, epsrel=1e-7)[0] for rows in studies
        ]
        assert terms[name] == pytest.approx(np.log(integrals).sum(), abs=1e-5)


def test_the_pymc_model_has_named_dimensions_and_only_the_parameters_that_the_data_touch(
    small_data,
):
    built = mf.model("griffin2014").build(
        mf.read(sites=small_data["sites"], prevalence=small_data["prevalence"])
    )
    assert built.coords["site"] == ("Manhiça", "B/north", "007")
    assert built.named_vars_to_dims["positive"] == ("prevalence_row",)
    assert {"alpha_A", "sigma_p"} <= set(built.named_vars)
    assert not {"r_W", "sigma_c", "c_D", "cases"} & set(built.named_vars)


def test_no_spread_between_studies_removes_their_effects(small_data):
    built = mf.model("griffin2014").replace(priors={"sigma_c": 0}).build(small_data)
    assert "incidence_effect" not in built.named_vars
    assert "prevalence_effect" in built.named_vars


@pytest.mark.parametrize("effects", ["sampled", "integrated"])
def test_pymc_can_draw_from_the_model(small_data, effects):
    built = small_model().replace(study_effects=effects).build(small_data)
    positive = pm.draw(built["positive"], draws=20, random_seed=0, mode="FAST_COMPILE")
    assert (positive[:, 0] >= positive[:, 1]).all()
    assert (positive <= small_data["prevalence"]["examined"].to_numpy()).all()
    assert positive.std(axis=0).min() > 0


def test_a_pair_with_fewer_positives_by_pcr_is_named_by_row():
    tables = small_tables()
    tables["prevalence"].loc[0, "positive"] = 27
    with pytest.raises(mf.DataError, match=r"(?s)pcr=independent.*row 2: 27 are positive by PCR"):
        mf.check(tables, model="griffin2014")
    assert mf.check(tables, model=mf.model().replace(pcr="independent")) == mf.read(tables)


def test_a_list_of_priors_must_have_one_for_each_site(small_data):
    with pytest.raises(mf.ModelError, match="lists 2 values, but the data need 3"):
        mf.model().replace(priors={"log_eir": mf.Normal([1, 2], 1)}).build(small_data)


def surveys(*bands, test="microscopy"):
    rows = [("a", start, end, test, 1, 10) for start, end in bands]
    return pd.DataFrame(
        rows, columns=["site", "age_from", "age_to", "test", "positive", "examined"]
    )


def test_fine_ages_are_pooled_within_the_papers_bands_only():
    pooled = pool_fine_ages(
        surveys((1, 2), (0, 1), (2, 3), (4, 5), (5, 12), (12, 15), (40, 60), (60, 100))
    )
    found = sorted(pooled[["age_from", "age_to", "examined"]].itertuples(index=False, name=None))
    assert found == [(0, 2, 20), (2, 3, 10), (4, 5, 10), (5, 12, 10), (12, 15, 10), (40, 100, 20)]


def test_repeated_surveys_stay_apart_and_pair_in_order():
    twice = [(0, 1), (1, 2)] * 2
    pooled = pool_fine_ages(
        pd.concat([surveys(*twice), surveys(*twice, test="pcr")], ignore_index=True)
    )
    assert pooled["examined"].tolist() == [20] * 4
    assert microscopy_partners(pooled).tolist() == [-1, -1, 0, 1]


def test_pooling_is_noted():
    tables = small_tables() | {"prevalence": surveys((0, 1), (1, 2)).assign(site="007")}
    assert "2 prevalence rows were pooled into 1" in mf.check(tables, model="griffin2014").notes[-1]


@needs_field_data
def test_the_field_sites_are_already_pooled_and_all_their_pcr_is_paired():
    prevalence = mf.load("griffin2014")["prevalence"]
    pd.testing.assert_frame_equal(pool_fine_ages(prevalence), prevalence)
    assert (microscopy_partners(prevalence) >= 0).sum() == 21


@pytest.mark.parametrize(
    ("detection", "share"),
    [
        ("daily", 1),
        ("every 3.5 days", 0.75),
        ("weekly", 0.7),
        ("every 14 days", 0.5),
        ("passive", 0.3),
    ],
)
def test_the_share_detected_is_linear_in_the_visits_a_day(detection, share):
    assert evaluate(share_detected(detection, {"r_W": 0.7, "r_P": 0.3}.get)) == pytest.approx(share)

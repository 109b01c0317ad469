import numpy as np
import pytest
from support import quiet, quiet_fit, small_tables, with_only_free

import malariafit as mf
from malariafit.inference.comparison.units import Units, require_same_data
from malariafit.modelling.model import paper_of
from malariafit.workflow.compare import named_fits


def compare(fits, **settings):
    return quiet(mf.compare, fits, progress=False, **settings)


def problem(tables, **options):
    model = mf.model("griffin2014").replace(**options)
    return paper_of(model).problem(model, mf.read(tables))


def test_three_prevalence_rows_and_two_incidence_rows_are_five_labelled_units():
    tables = small_tables()
    tables |= {"prevalence": tables["prevalence"][2:5], "incidence": tables["incidence"][3:5]}
    assert Units(problem(tables).observations, "row").table.to_numpy().tolist() == [
        ["incidence", "007, age band 1"],
        ["incidence", "B/north, age band 1"],
        ["prevalence", "007, 0-2 y, microscopy"],
        ["prevalence", "B/north, 15-100 y, pcr"],
        ["prevalence", "B/north, 2-10 y, microscopy"],
    ]


def test_rows_that_share_a_factor_or_people_are_one_unit(small_fit):
    units = compare([small_fit], by="unit")["unit"].tolist()
    assert len(units) == 10
    assert {"Manhiça, age band 0", "Manhiça, 2-10 y, microscopy and pcr"} < set(units)


def test_the_split_by_kind_adds_up(small_fit):
    whole, split = compare([small_fit]), compare([small_fit], by="kind")
    sums = ["deviance", "p_d", "dic", "waic", "p_waic", "elpd_loo", "units"]
    assert split["kind"].tolist() == ["incidence", "prevalence"]
    np.testing.assert_allclose(split[sums].sum(), whole[sums].iloc[0].astype(float))


def test_a_new_study_is_harder_to_predict_than_a_new_row(small_fit):
    by_study = compare([small_fit], unit="study")
    assert by_study["units"][0] == 2
    assert "a new study" in by_study.attrs["notes"][1]
    assert by_study["deviance"][0] > compare([small_fit])["deviance"][0] + 2


@pytest.mark.long
def test_refits_agree_with_psis_where_that_is_reliable(small_fit):
    psis = compare([small_fit], unit="study", by="unit")
    exact = compare([small_fit], unit="study", by="unit", folds=2)
    reliable = psis["pareto_k"] < 0.7
    assert reliable.any()
    assert exact["refit_error"].notna().all()
    np.testing.assert_allclose(exact["elpd_loo"][reliable], psis["elpd_loo"][reliable], atol=0.3)


def test_refit_replaces_only_the_unreliable_units(small_fit, monkeypatch):
    psis = compare([small_fit], by="unit")
    monkeypatch.setattr(
        "malariafit.inference.comparison.criteria._MOST_PARETO_K",
        psis["pareto_k"].nlargest(2).mean(),
    )
    mended = compare([small_fit], by="unit", refit=True, refit_draws=200)
    changed = mended["elpd_loo"] != psis["elpd_loo"]
    limit = min(psis["pareto_k"].nlargest(2).mean(), 1 - 1 / np.log10(4000))
    assert changed.any()
    assert changed.tolist() == (psis["pareto_k"] > limit).tolist()


def test_fits_to_different_data_are_refused():
    other = small_tables()
    other["prevalence"].loc[2, "positive"] += 1
    with pytest.raises(mf.InputError, match=r"different data.*prevalence at B/north, 2-10 y"):
        require_same_data({"a": problem(small_tables()), "b": problem(other)}, "row")


def test_row_order_site_priors_and_pairing_do_not_make_data_different():
    other = {name: table[::-1] for name, table in small_tables().items()}
    other["sites"] = other["sites"].assign(eir=9.0)
    problems = {"a": problem(small_tables()), "b": problem(other, pcr="independent")}
    require_same_data(problems, "row")
    first, second = (Units(each.observations, "row").table for each in problems.values())
    assert first.equals(second)


def test_fits_of_one_model_are_told_apart(small_fit, tmp_path):
    paths = [tmp_path / "nuts.nc", tmp_path / "mh.nc"]
    for path in paths:
        small_fit.save(path)
    assert list(named_fits(paths)) == ["nuts", "mh"]
    assert list(named_fits([small_fit] * 2)) == ["griffin2014 #1", "griffin2014 #2"]


RIVALS = ("griffin2014", "griffin2014_no_detection_immunity")


@pytest.mark.long
@pytest.mark.parametrize("true_model", RIVALS)
def test_simulated_data_pick_their_own_mechanism_and_fail_the_other(true_model):
    simulated = mf.simulate(true_model, sites=24, seed=0).data
    surveys = mf.read(
        sites=simulated["sites"], prevalence=simulated["prevalence"].query("test == 'microscopy'")
    )
    # Either model may stretch its dispersion and durations to imitate the other.
    free = ("b_0", "d_U", "inv_theta", "sigma_p")
    fits = {
        name: quiet_fit(
            with_only_free(mf.model(name), *free),
            surveys,
            sampler="metropolis",
            seed=0,
            chains=2,
            draws=500,
            tune=500,
        )
        for name in RIVALS
    }
    table = compare(fits)
    assert table["model"][0] == true_model
    assert table["elpd_diff"][1] < -2 * table["elpd_diff_se"][1]
    assert table["dic_diff"][1] > 0 < table["waic_diff"][1]
    for name, fit in fits.items():
        assert quiet(mf.ppc, fit, by="group")["passes"].all() == (name == true_model)


def test_repeated_surveys_keep_their_names_when_reordered():
    tables = small_tables()
    twice = tables["prevalence"].iloc[[2, 2]].assign(positive=[55, 40])
    orders = {"a": twice, "b": twice[::-1]}
    problems = {name: problem(tables | {"prevalence": rows}) for name, rows in orders.items()}
    require_same_data(problems, "row")
    first, second = (each.observations[1].labels["row"].tolist() for each in problems.values())
    assert first == second[::-1]

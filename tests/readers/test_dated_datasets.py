"""The datasets through time, against tables tidied from the same originals outside this package."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import malariafit as mf

TIDY = Path(os.environ.get("MALARIAFIT_MIRROR", "absent")).parent / "field"
pytestmark = pytest.mark.skipif(not TIDY.is_dir(), reason="no tidy tables beside the mirror")


@pytest.fixture(scope="module")
def prism():
    return mf.load("prism")


def assert_alike(ours, theirs, keys, columns):
    ours, theirs = (each.set_index(keys).sort_index()[columns] for each in (ours, theirs))
    assert ours.index.tolist() == theirs.index.tolist()
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "file", "columns"),
    [
        ("incidence", "incidence", ["cases", "person_years"]),
        ("prevalence", "prevalence", ["positive", "examined"]),
        (
            "entomology",
            "mosquitoes",
            ["trap_nights", "mosquitoes", "sporozoite_tested", "sporozoite_positive"],
        ),
    ],
)
def test_prism_is_counted_by_month(prism, table, file, columns):
    tidy = pd.read_csv(TIDY / f"prism/{file}_monthly.csv")
    ours = prism[table].assign(month=lambda rows: rows["date_from"].str[:7])
    keys = [name for name in ("site", "month", "age_from") if name in tidy]
    assert_alike(ours, tidy.rename(columns={"anopheles": "mosquitoes"}), keys, columns)
    assert pd.to_datetime(ours["date_to"]).dt.is_month_end.all()


def test_each_of_prisms_campaigns_is_dated_within_its_months(prism):
    tidy = pd.read_csv(TIDY / "prism/interventions.csv").query("site != 'all'")
    ours = prism["interventions"].query("cohort == ''").sort_values(["site", "date"])
    tidy = tidy.sort_values(["site", "start"])
    assert ours["site"].tolist() == tidy["site"].tolist()
    assert ours["kind"].tolist() == tidy["intervention"].str.removeprefix("mass ").tolist()
    months = ours["date"].str[:7].to_numpy()
    assert ((tidy["start"] <= months) & (months <= tidy["end"])).all()


def test_prism_is_written_and_read_back_with_its_cohorts(prism, tmp_path):
    prism.write(tmp_path)
    again = mf.read(tmp_path)
    assert set(again["incidence"]["cohort"]) == {"enrolled"}
    for name in prism:
        pd.testing.assert_frame_equal(again[name], prism[name])


def test_matsari_keeps_its_counts_and_the_days_between_its_surveys():
    data = mf.load("garki_matsari")
    tidy = pd.read_csv(TIDY / "openmalaria/prevalence_by_survey.csv").query("site == 'Matsari'")
    last_baseline = tidy.query("phase == 'baseline'")["day"].max()
    tidy["day"] += np.where(tidy["phase"] == "baseline", 0, last_baseline)
    dates = pd.to_datetime(data["prevalence"]["date_from"])
    ours = data["prevalence"].assign(day=(dates - dates.min()).dt.days + tidy["day"].min())
    assert_alike(ours, tidy, ["day", "age_from"], ["age_to", "positive", "examined"])

    daily = pd.read_csv(TIDY / "openmalaria/eir_daily.csv").query("site == 'Matsari'")
    months = data["entomology"]
    days = (pd.to_datetime(months["date_to"]) - pd.to_datetime(months["date_from"])).dt.days + 1
    assert days.sum() == len(daily)
    assert (months["eir"] * days / 365).sum() == pytest.approx(daily["eir"].sum())
    assert months["date_from"][months["eir"].idxmax()] == "1971-08-01"  # the height of the rains


def test_each_arm_of_the_net_trials_is_a_site():
    data = mf.load("net_trials")
    tidy = pd.read_csv(TIDY / "net_trials/prevalence.csv")
    places = {"protopopoff": "muleba", "mosha": "misungwi", "accrombessi": "zou"}
    nets = {"Pyrethroid": "pyrethroid", "OlysetPlus": "pbo", "IG2": "pyrrole"}
    tidy["site"] = tidy["trial"].map(places) + "_" + tidy["arm"].map(nets)
    tidy["date_from"] = pd.to_datetime(tidy[["year", "month"]].assign(day=1)).astype("str")
    assert_alike(data["prevalence"], tidy, ["site", "date_from"], ["positive", "examined"])

    use = pd.read_csv(TIDY / "net_trials/study_net_use.csv").query("years_since_distribution <= 1")
    site = use["trial"].map(places) + "_" + use["arm"].map(nets)
    highest = (use["using"] / use["asked"]).groupby(site).max()
    trial_nets = data["interventions"].sort_values("date").groupby("site").last()
    np.testing.assert_allclose(trial_nets["coverage"], highest, atol=0.005)
    assert trial_nets["product"].tolist() == [name.split("_")[1] for name in highest.index]

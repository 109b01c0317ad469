"""Matsari, a village of the Garki project, before and during spraying with mass treatment."""

from datetime import date, timedelta
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd

from malariafit.constants import DAYS_PER_YEAR
from malariafit.datasets.download import PinnedFiles, fetch

CREDIT = (
    "Collected by the Garki project: Molineaux and Gramiccia (1980), The Garki Project, WHO. "
    "Prepared by Swiss TPH, and published in SwissTPH/openmalaria (GPL-2.0-or-later)."
)
NOTES = (
    "The original files count days and have no calendar. The dates are INFERRED from the wet "
    "seasons, and may be out by a month. The same villagers were surveyed each time.",
    "The EIRs are monthly means of a daily series that was interpolated between catches for "
    "another simulator. They are not raw catches.",
    "Bendiocarb stands in for propoxur, and SP-AQ for sulfalene-pyrimethamine. The dates of "
    "spraying, its coverage (0.95) and that of mass treatment (0.85) are UNCHECKED.",
    "The baseline surveys are probably among the Garki data of griffin2014, so do not pool them.",
)

_SITE = "matsari"
_FILES = PinnedFiles(
    "garki_matsari",
    "SwissTPH/openmalaria/86ef4d02ed14883edb2fbd370e8c2d2d6c4ce065/test/fitting",
    {
        "fieldData.txt": "0531733e02da06f4f01d64d0123e9b346d5a865799e85939361e6450308a4878",
        "wu_5000_29.xml": "29aa9b2d05c38ef7594ebf39b5d9c6fb69762d214e9773af7f348ebc4c315a0f",
        "wu_5000_30.xml": "1ec16ff52cd1b8bd23947afb129587d209007550d7cb3440bcbbfc52264cd061",
    },
)
_BASELINE, _INTERVENTION = 29, 30
_EXAMINED, _POSITIVE = 0, 3
# These put the fortnightly catches in the wet seasons of 1971 to 1973, and start the
# intervention phase on the day of the last baseline survey.
_BASELINE_START, _INTERVENTION_START = date(1970, 11, 13), date(1972, 5, 1)
# The baseline scenario repeats its EIRs for two years before the first survey.
_RUN_IN_DAYS = 730
_ROUND_DAYS, _ROUNDS = 70, 8
# Drugs followed each survey. The scenario gives the first ones after a step of this length.
_DRUG_DELAY_DAYS = 5
_SPRAYED = ("1972-06-01", "1972-08-01", "1972-10-01", "1973-05-15", "1973-07-15", "1973-09-15")


def tables() -> dict[str, pd.DataFrame]:
    """Fetch the original files, and return the surveys, EIRs and interventions."""
    folder = fetch(_FILES)
    before, during = _scenario(folder, _BASELINE), _scenario(folder, _INTERVENTION)
    days = [int(str(time.text).removesuffix("d")) for time in before.iterfind(".//surveyTime")]
    baseline = [_BASELINE_START + timedelta(day - _RUN_IN_DAYS) for day in days]
    rounds = [_INTERVENTION_START + timedelta(_ROUND_DAYS * n) for n in range(_ROUNDS + 1)]
    tops = [float(band.attrib["upperbound"]) for band in before.iterfind("monitoring/*/group")]
    site = {"country": "Nigeria", "reference": "Molineaux and Gramiccia 1980", "treatment_rate": 0}
    tables = {
        "sites": pd.DataFrame([site]),
        "prevalence": pd.concat(
            [
                _surveys(folder, _BASELINE, baseline, tops),
                _surveys(folder, _INTERVENTION, rounds[1:], tops),
            ]
        ),
        "entomology": pd.concat(
            [
                _monthly_eirs(before.findall(".//nonVector/EIRDaily"), _BASELINE_START),
                _monthly_eirs(during.findall(".//changeEIR//EIRDaily"), _INTERVENTION_START),
            ]
        ),
        "interventions": _interventions(rounds[:-1]),
    }
    return {name: table.assign(site=_SITE) for name, table in tables.items()}


def _scenario(folder: Path, number: int) -> ElementTree.Element:
    # The files stop where the simulator's fitting program would append its parameters.
    opening = (folder / f"wu_5000_{number}.xml").read_bytes()
    return ElementTree.fromstring(opening + b"</model></om:scenario>")


def _surveys(folder: Path, scenario: int, dates: list[date], tops: list[float]) -> pd.DataFrame:
    columns = ["scenario", "survey", "band", "measure", "value"]
    values = pd.read_csv(folder / "fieldData.txt", sep="\t", names=columns)
    own = values[values["scenario"] == scenario]
    counts = own.pivot_table("value", ["survey", "band"], "measure")
    rows = [
        (dates[survey - 1], [0, *tops][band - 1], tops[band - 1], positive, examined)
        for (survey, band), positive, examined in counts[[_POSITIVE, _EXAMINED]].itertuples()
        if examined
    ]
    table = pd.DataFrame(rows, columns=["date", "age_from", "age_to", "positive", "examined"])
    return table.assign(test="microscopy")


def _monthly_eirs(daily: list[ElementTree.Element], start: date) -> pd.DataFrame:
    days = pd.date_range(start, periods=len(daily))
    rows = pd.DataFrame({"day": days, "eir": [float(str(each.text)) for each in daily]})
    months = rows.groupby(days.to_period("M")).agg(
        date_from=("day", "min"), date_to=("day", "max"), eir=("eir", "mean")
    )
    return months.assign(eir=months["eir"] * DAYS_PER_YEAR).rename(
        columns={"eir": "eir (per year)"}
    )


def _interventions(surveys: list[date]) -> pd.DataFrame:
    spraying = {"date": _SPRAYED, "kind": "spraying", "product": "bendiocarb", "coverage": 0.95}
    dosed = [str(day + timedelta(_DRUG_DELAY_DAYS)) for day in surveys]
    drugs = {"date": dosed, "kind": "mda", "product": "SP-AQ", "coverage": 0.85}
    return pd.concat([pd.DataFrame(spraying), pd.DataFrame(drugs)]).sort_values("date")

"""The PRISM cohorts in Uganda: visits and light traps, counted by site, month and age."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from malariafit.constants import OPEN_BAND_END_YEARS
from malariafit.datasets.download import PinnedFiles, fetch

CREDIT = (
    "Collected by Dorsey, Kamya, Greenhouse and colleagues: Kamya et al. (2015), Am J Trop Med Hyg "
    "92:903-912, and Katureebe et al. (2016), PLoS Med, doi:10.1371/journal.pmed.1002167. Released "
    "through ClinEpiDB (DS_0ad509829e, release 21), and copied in edwenger/prism-data-viewer, "
    "which has no licence and describes them as for non-commercial use with citation."
)
NOTES = (
    "These are cohorts: the same people are counted month after month. They were given nets and "
    "prompt treatment, which the rest of their communities were not.",
    "Time at risk runs from a person's first visit to the last. A case is a diagnosis after the "
    "first day, and over 14 days after the one before. Prevalence is by microscopy at enrolment "
    "and scheduled visits. Mosquitoes are the female Anopheles in indoor light traps.",
    "The interventions are not in the original files. Each is dated at the middle of its campaign. "
    "The start of spraying and the years of nets are as published; the other dates are UNCHECKED. "
    "Coverage (nets 0.7, spraying 0.9), resistance (0.6), and the cohorts' own nets and treatment "
    "(0.9 each) are ASSUMED.",
)

_TRAPS = "PRISM_cohort_Household_repeated_measures.txt"
_VISITS = {
    "nagongera": "205347b73bc632ce26e797259c2280dc0dfe8c83e8c0bc68daa5733ec91b9f10",
    "kihihi": "87e74321c821cf9180549c42a6d0d9c8f6f2ca3205ee6af2cf01aad97cf1f99d",
    "walukuba": "b5248c2533aead8836dab60364f3ca86f7c450f54f57922f47d02d974255c70a",
}
_FILES = PinnedFiles(
    "prism",
    "edwenger/prism-data-viewer/f01b2670d3f1f8e6071ec880a7cd9862192543ee/data",
    {
        _TRAPS: "c42ccabc08df791af7fe7c9f17763ea433625f2269f957ce5eb5fbc7c6d50faa",
        **{f"prism_cleaned_{site}.csv": checksum for site, checksum in _VISITS.items()},
    },
)
_SITE_BY_DIGIT = {"1": "nagongera", "2": "walukuba", "3": "kihihi", "4": "kihihi"}
_TRAP_COLUMNS = {
    "Female Anopheles count [EUPATH_0000135]": "mosquitoes",
    "Anopheles tested for sporozoites count [EUPATH_0000217]": "sporozoite_tested",
    "Sporozoite-pos Anopheles count [EUPATH_0000218]": "sporozoite_positive",
}
_TRAP_DATE = "Collection date [EUPATH_0020003]"
_BANDS_YEARS = np.array([(0.5, 2), (2, 5), (5, 8), (8, 11), (18, OPEN_BAND_END_YEARS)])
# Children left at about 11, and nobody is aged 12 to 18.
_EDGES_YEARS = (-np.inf, 2, 5, 8, 15, np.inf)
_CALENDAR_YEAR_DAYS = 365.25
_SAME_EPISODE_DAYS = 14
_NETS = {"kind": "nets", "product": "pyrethroid", "coverage": 0.7, "resistance": 0.6}
_SPRAYING = {"site": "nagongera", "kind": "spraying", "coverage": 0.9}
_COHORT = "enrolled"
_ENROLMENT = {"cohort": _COHORT, "date": "2011-08-01", "coverage": 0.9}
_INTERVENTIONS = (
    {"kind": "treatment", "product": "AL", **_ENROLMENT},
    _NETS | _ENROLMENT,
    {"site": "nagongera", "date": "2013-11-15", **_NETS},
    {"site": "walukuba", "date": "2013-11-15", **_NETS},
    {"site": "kihihi", "date": "2014-06-15", **_NETS},
    {"date": "2015-01-15", "product": "bendiocarb", **_SPRAYING},
    {"date": "2015-07-01", "product": "bendiocarb", **_SPRAYING},
    {"date": "2015-12-01", "product": "bendiocarb", **_SPRAYING},
    {"date": "2016-07-01", "product": "actellic", **_SPRAYING},
    {"site": "nagongera", "date": "2017-05-15", **_NETS},
)


def tables() -> dict[str, pd.DataFrame]:
    """Fetch the original files, and return them as monthly tables."""
    folder = fetch(_FILES)
    visits = {site: _read_visits(folder / f"prism_cleaned_{site}.csv") for site in _VISITS}
    incidence = pd.concat({site: _incidence(own) for site, own in visits.items()}, names=["site"])
    prevalence = pd.concat({site: _prevalence(own) for site, own in visits.items()}, names=["site"])
    sites = {"site": list(_VISITS), "country": "Uganda", "study": "prism"}
    return {
        "sites": pd.DataFrame(sites).assign(reference="Kamya et al. 2015"),
        "incidence": _with_ages(incidence).assign(detection="passive", cohort=_COHORT),
        "prevalence": _with_ages(prevalence).assign(test="microscopy", cohort=_COHORT),
        "entomology": _catches(folder / _TRAPS),
        "interventions": pd.DataFrame(_INTERVENTIONS),
    }


def _days(dates: "pd.Series[pd.Timestamp] | pd.DatetimeIndex") -> np.ndarray:
    return dates.to_numpy().astype("datetime64[D]").astype(float)


def _read_visits(path: Path) -> pd.DataFrame:
    visits = pd.read_csv(path, parse_dates=["date"]).dropna(subset="visittype")
    visits = visits.sort_values(["id", "date"], kind="stable")
    visits["day"] = _days(visits["date"])
    # Recorded ages wander by a few days, so each person is given one day of birth.
    births = visits["day"] - visits["age"] * _CALENDAR_YEAR_DAYS
    visits["birth"] = births.groupby(visits["id"]).transform("median")
    age_years = (visits["day"] - visits["birth"]) / _CALENDAR_YEAR_DAYS
    return visits.assign(
        month=visits["date"].dt.strftime("%Y-%m"), band=np.digitize(age_years, _EDGES_YEARS) - 1
    )


def _incidence(visits: pd.DataFrame) -> pd.DataFrame:
    people = visits.groupby("id").agg(
        entry=("day", "min"), exit=("day", "max"), birth=("birth", "first")
    )
    months = pd.period_range(visits["date"].min(), visits["date"].max(), freq="M")
    years = {}
    for month, band in product(months, range(len(_BANDS_YEARS))):
        first, stop = _days(pd.DatetimeIndex([month.start_time, (month + 1).start_time]))
        youngest, oldest = np.multiply(_EDGES_YEARS[band : band + 2], _CALENDAR_YEAR_DAYS)
        # The days at risk are those after the first visit, up to and with that of the last.
        start = np.maximum(people["entry"] + 1, np.ceil(people["birth"] + youngest)).clip(first)
        end = np.minimum(people["exit"] + 1, np.ceil(people["birth"] + oldest)).clip(None, stop)
        years[str(month), band] = (end - start).clip(0).sum() / _CALENDAR_YEAR_DAYS
    person_years = pd.Series(years).rename_axis(["month", "band"])
    cases = _cases(visits).groupby(["month", "band"]).size()
    table = pd.DataFrame({"cases": cases, "person_years": person_years}).fillna(0)
    return table[table["person_years"] > 0]


def _cases(visits: pd.DataFrame) -> pd.DataFrame:
    is_followed = visits["day"] > visits.groupby("id")["day"].transform("min")
    diagnoses = visits[visits["malaria_diagnosis"].eq("Yes") & is_followed]
    return diagnoses[~(diagnoses.groupby("id")["day"].diff() <= _SAME_EPISODE_DAYS)]


def _prevalence(visits: pd.DataFrame) -> pd.DataFrame:
    is_routine = visits["visittype"].isin(["Enrollment", "Scheduled visit"])
    slides = visits[is_routine].dropna(subset="parasitedensity").drop_duplicates(["id", "day"])
    by_row = slides.assign(positive=slides["parasitedensity"] > 0, examined=1)
    return by_row.groupby(["month", "band"])[["positive", "examined"]].sum()


def _with_ages(counts: pd.DataFrame) -> pd.DataFrame:
    rows = counts.reset_index()
    rows[["age_from", "age_to"]] = _BANDS_YEARS[rows.pop("band")]
    return rows


def _catches(path: Path) -> pd.DataFrame:
    traps = pd.read_csv(path, sep="\t").rename(columns=_TRAP_COLUMNS).dropna(subset="mosquitoes")
    site = traps["Household_Id"].str[2].map(_SITE_BY_DIGIT).rename("site")
    by_row = traps.assign(trap_nights=1).groupby([site, traps[_TRAP_DATE].str[:7].rename("month")])
    return by_row[["trap_nights", *_TRAP_COLUMNS.values()]].sum().reset_index()

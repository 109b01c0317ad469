"""What can be had of the data of Griffin et al. 2015, with stand-ins for the rest."""

from pathlib import Path

import numpy as np
import pandas as pd

from malariafit.datasets import griffin2014
from malariafit.datasets.download import PinnedFiles, fetch
from malariafit.files import BUNDLED
from malariafit.tables.definitions.severe import AGE_EDGES_YEARS, SYMPTOM_FLAGS
from malariafit.tables.definitions.sites import VAGUE_PRIORS_TEXT, vague_sites

PATIENTS_CREDIT = (
    "Patients in north-east Tanzania, recorded by Reyburn, Mbatia, Drakeley et al. (2005), JAMA "
    "293:1461-1470, and published with Griffin et al. (2015), Proceedings of the Royal Society B "
    "282:20142657 (CC BY); the copy in nicksavill/The-Edinburgh-Malaria-Project."
)
RATES_CREDIT = (
    "Admission rates in The Gambia and Kenya, measured by Snow et al. (1997), Lancet, Table 2, as "
    "recorded for the calibration of OpenMalaria."
)
CREDIT = (
    f"{PATIENTS_CREDIT} {RATES_CREDIT} Age structure from the 2002 census of Tanzania's National "
    f"Bureau of Statistics. Prevalence: {griffin2014.CREDIT}"
)
_AREA_PERSON_YEARS = 100_000
NOTES = (
    "These are PARTIAL data. The patients and their counts by area and age are real. The "
    f"person-years are a stand-in: a nominal {_AREA_PERSON_YEARS:,} an area, spread over ages as "
    "in the 2002 national census. Ward populations, travel times and the weights for "
    "alternate-day recruitment are missing. Twelve published rates stand in for the counts of the "
    "paper's nine other sites.",
    "The areas' prevalence and priors are those of tanz_no_sev_1 to 6 in griffin2014, taken to be "
    "Kilimanjaro and then Tanga, each low, mid and high. That mapping is inferred: no source "
    "states it.",
    f"The four sites of admission_rates have no priors; took {VAGUE_PRIORS_TEXT}.",
)

_ALTITUDES = {1: "low", 2: "mid", 3: "high"}
_AREAS = [f"{region}_{band}" for region in ("kilimanjaro", "tanga") for band in _ALTITUDES.values()]
#: By its name among the sites of the 2014 paper.
_AREA_OF = {f"tanz_no_sev_{number}": area for number, area in enumerate(_AREAS, start=1)}
# Deaths and patients with each combination of the three symptoms: the paper's Table S2.
_TABLE_S2 = {
    (0, 0, 0): [29, 1054],
    (1, 0, 0): [25, 623],
    (0, 1, 0): [12, 74],
    (0, 0, 1): [17, 77],
    (1, 1, 0): [5, 29],
    (1, 0, 1): [18, 80],
    (0, 1, 1): [21, 35],
    (1, 1, 1): [7, 17],
}
_RATES = BUNDLED / "data" / "aguas2008" / "admission_rates.csv"
_NAME = "rspb20142657supp2.csv"


def patients() -> pd.DataFrame:
    """Fetch the patients' records, and return them with their areas as sites."""
    files = PinnedFiles(
        "the Tanzanian patients",
        "nicksavill/The-Edinburgh-Malaria-Project/0ef9a4f5084529fb50cc20072df47dd0d228be99"
        "/Notebooks/Data",
        {_NAME: _matches_the_paper},
    )
    return _read_patients(fetch(files) / _NAME)


def tables() -> dict[str, pd.DataFrame | Path]:
    """Return the tables of the partial refit."""
    records, earlier = patients(), griffin2014.tables()
    sites, prevalence = (
        rows.assign(site=rows["site"].map(_AREA_OF)).dropna(subset="site")
        for rows in (earlier["sites"], earlier["prevalence"])
    )
    return {
        "sites": pd.concat([sites, _sites_of_rates()]),
        "prevalence": prevalence,
        "ward_admissions": _admissions_by_area(records),
        "admission_rates": _RATES,
        "patients": records,
    }


def with_the_2014_sites() -> dict[str, pd.DataFrame | Path]:
    """Return the tables of both papers, with one identity for each site that they share."""
    earlier = {
        name: rows.assign(site=rows["site"].replace(_AREA_OF))
        for name, rows in griffin2014.tables().items()
    }
    return {**tables(), **earlier, "sites": pd.concat([earlier["sites"], _sites_of_rates()])}


def _sites_of_rates() -> pd.DataFrame:
    return vague_sites(pd.read_csv(_RATES)["site"].unique().tolist())


def _read_patients(path: Path) -> pd.DataFrame:
    rows = pd.read_csv(path).rename(columns=lambda name: name.replace(" ", "_"))
    site = rows["region"].astype("str").str.lower() + "_" + rows["altitude_band"].map(_ALTITUDES)
    return rows[[*SYMPTOM_FLAGS, "died"]].assign(site=site, age_years=rows["age_(years)"])


def _matches_the_paper(path: Path) -> bool:
    rows = _read_patients(path)
    cells = {key: [died.sum(), len(died)] for key, died in rows.groupby(SYMPTOM_FLAGS)["died"]}
    is_complete = rows["site"].isin(_AREAS).all() and rows["age_years"].notna().all()
    return bool(is_complete) and cells == _TABLE_S2 and len(rows) == 1989


def _admissions_by_area(records: pd.DataFrame) -> pd.DataFrame:
    bands = pd.DataFrame({"age_from": AGE_EDGES_YEARS[:-1], "age_to": AGE_EDGES_YEARS[1:]})
    bands["person_years"] = _AREA_PERSON_YEARS * _census_shares()
    areas = []
    for area in _AREAS:
        counts, _ = np.histogram(records["age_years"][records["site"] == area], AGE_EDGES_YEARS)
        areas.append(bands.assign(site=area, ward=area, admissions=counts))
    return pd.concat(areas)


def _census_shares() -> "pd.Series[float]":
    from scipy.interpolate import PchipInterpolator  # Slow to import.

    census = pd.read_csv(BUNDLED / "data" / "griffin2015" / "census.csv")
    younger = np.r_[0, census["population"].cumsum()] / census["population"].sum()
    curve = PchipInterpolator(np.r_[0, census["age_to"]], younger)
    return pd.Series(np.diff(curve(AGE_EDGES_YEARS)))

"""A made-up study of about the size of the 2015 paper's, with no counts yet."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from malariafit.biology.severe import HAS_SYMPTOM
from malariafit.papers.designs import age_bands, example_sites
from malariafit.tables.data import Data
from malariafit.tables.definitions.severe import AGE_EDGES_YEARS, SYMPTOM_FLAGS

# Each area's EIR, from its prevalence at ages 2 to 10, and its number of wards.
_AREAS = {
    "kilimanjaro_low": (8, 6),
    "kilimanjaro_mid": (1.8, 40),
    "kilimanjaro_high": (0.3, 20),
    "tanga_low": (104, 24),
    "tanga_mid": (9, 18),
    "tanga_high": (3, 12),
}
_WARD_PEOPLE = 12_000
_MEAN_AGE_YEARS = 21
_PATIENTS = 1989
_CHILDREN_A_YEAR_OF_AGE = 3000


def example_design(count: int) -> Data:
    """Return six areas of wards, `count` sites with admissions and prevalence, and patients."""
    eirs, _ = np.transpose(list(_AREAS.values()))
    areas = example_sites(eirs, 0.3).assign(site=list(_AREAS), study=list(_AREAS))
    sites = example_sites(np.geomspace(0.5, 200, count), 2.0)  # as vague as the paper's
    wards = pd.concat([_wards(area, number) for area, (_, number) in _AREAS.items()])
    admissions = age_bands(sites["site"].tolist(), range(11))
    prevalence = age_bands(sites["site"].tolist(), (2, 10))
    ages_years = 2 * np.exp(1.3 * ndtri((np.arange(_PATIENTS) + 0.5) / _PATIENTS))
    patients = pd.DataFrame({"site": "", "age_years": ages_years.clip(0.05, 90).round(2)})
    patients[SYMPTOM_FLAGS] = np.resize(
        HAS_SYMPTOM.astype(np.int64), (_PATIENTS, len(SYMPTOM_FLAGS))
    )
    tables = {
        "sites": pd.concat([areas, sites]),
        "ward_admissions": wards,
        "admissions": admissions.assign(admissions=0, person_years=float(_CHILDREN_A_YEAR_OF_AGE)),
        "prevalence": prevalence.assign(test="microscopy", positive=0, examined=400),
        "patients": patients.assign(died=0),
    }
    return Data(tables, name="simulated", simulated=True)


def _wards(area: str, count: int) -> pd.DataFrame:
    rows = age_bands([f"ward_{n + 1:02}" for n in range(count)], AGE_EDGES_YEARS)
    hours = np.geomspace(0.25, 6, count).round(2).repeat(len(AGE_EDGES_YEARS) - 1)
    rows = rows.rename(columns={"site": "ward"})
    rows.insert(0, "site", area)
    rows.insert(2, "travel_hours", hours)
    share = np.exp(-rows["age_from"] / _MEAN_AGE_YEARS) - np.exp(-rows["age_to"] / _MEAN_AGE_YEARS)
    return rows.assign(admissions=0, person_years=(_WARD_PEOPLE * share).round(1))

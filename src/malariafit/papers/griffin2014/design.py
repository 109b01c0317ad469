"""A made-up set of sites, about as informative each as the field sites are, with no counts yet."""

import numpy as np
import pandas as pd

from malariafit.papers.designs import age_bands, example_sites
from malariafit.tables.data import Data

_SURVEY_EDGES_YEARS = (0, 2, 5, 10, 15, 20, 30, 40, 100)
_COHORT_EDGES_YEARS = (0, 0.5, 1, 2, 3, 5, 10, 15, 30, 100)
_FEEDING_EDGES_YEARS = (0, 5, 10, 15, 30, 100)
_DETECTION = ("daily", "weekly", "passive")
_TREATED = (0.1, 0.3, 0.45, 0.6)


def example_design(count: int) -> Data:
    """Return sites from EIR 0.3 to 300, two to a study, each with a cohort and a survey.

    Every third site also has PCR, and every fourth has mosquito feeding.
    """
    study = np.arange(count) % max(count // 2, 1)
    treated = np.array(_TREATED)[study % len(_TREATED)]
    sites = example_sites(np.geomspace(0.3, 300, count), 0.3).assign(
        study=[f"study_{n + 1:02}" for n in study],
        treatment_group=[f"group_{n % len(_TREATED) + 1}" for n in study],
        treated_alpha=25 * treated,
        treated_beta=25 - 25 * treated,
    )
    names = sites["site"].tolist()
    incidence = age_bands(names, _COHORT_EDGES_YEARS).assign(
        cases=0,
        person_years=100.0,
        detection=lambda rows: rows["site"].map(
            {name: _DETECTION[n % len(_DETECTION)] for name, n in zip(names, study, strict=True)}
        ),
        age_band=lambda rows: np.digitize(rows["age_from"], [2, 5, 15]),
    )
    surveys = [
        age_bands(names, _SURVEY_EDGES_YEARS).assign(test="microscopy"),
        age_bands(names[::-3], _SURVEY_EDGES_YEARS).assign(test="pcr"),
    ]
    tables = {
        "sites": sites,
        "incidence": incidence,
        "prevalence": pd.concat(surveys, ignore_index=True).assign(positive=0, examined=200),
        "infectivity": age_bands(names[::-4], _FEEDING_EDGES_YEARS).assign(infected=0, fed=1000),
    }
    return Data(tables, name="simulated", simulated=True)

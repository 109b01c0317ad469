"""The likelihoods of patients' symptoms given their age, and of death given their symptoms."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices
from malariafit.biology import severe
from malariafit.likelihoods.families import Binomial, Multinomial
from malariafit.likelihoods.labels import age_label, age_strata
from malariafit.likelihoods.observations import Moments, Observations
from malariafit.specification.options import Lookup
from malariafit.specification.settings import Settings
from malariafit.tables.definitions.severe import AGE_EDGES_YEARS, SYMPTOM_FLAGS

_NAMES = np.array([*map(severe.describe, severe.COMBINATIONS)])
# The paper takes both to be the same at every site.
_EVERYONE = "all patients"


def symptoms(model: Settings, parameter: Lookup, patients: pd.DataFrame) -> Observations:
    """Return the likelihood of the numbers y with each combination, among n patients of age a.

    With p_k the probability of the kth combination of anaemia, cerebral malaria and respiratory
    distress, at the middle of the age group::

        (y_1, y_2, ...) ~ Multinomial(n, (p_1(a), p_2(a), ...))
    """
    limits, group = _age_groups(model, patients)
    counts = np.zeros((len(limits), len(_NAMES)), dtype=np.int64)
    np.add.at(counts, (group, _combination(patients)), 1)
    block = np.arange(len(limits)).repeat(len(_NAMES))
    table = pd.DataFrame(limits[block], columns=["age_from", "age_to"]).assign(
        site=_EVERYONE, patients=counts.ravel(), of_that_age=counts.sum(axis=1)[block]
    )
    ages = pd.Series([age_label(a, b) if a < b else f"{a} y" for a, b in limits[block]])
    measure = np.tile(_NAMES, len(limits))
    associated = model.options["symptoms"] == "associated"
    probabilities = severe.combination_probabilities(
        limits.mean(axis=1), parameter, associated=associated
    )
    return Observations(
        kind="symptoms",
        table=table,
        count="patients",
        denominator="of_that_age",
        labels=pd.DataFrame(
            {"row": ages + ", " + measure, "unit": ages, "study": _EVERYONE, "measure": measure}
        ).assign(stratum=age_strata(table)),
        family=Multinomial(block, table["of_that_age"].to_numpy()),
        moments=Moments(probabilities.ravel(), 0.0),
        has_effect=False,
    )


def deaths(parameter: Lookup, patients: pd.DataFrame) -> Observations:
    """Return the likelihood of d deaths among the n patients with each combination k.

    With f_k that combination's case fatality::

        d_k ~ Binomial(n_k, f_k)
    """
    table = patients.groupby(_combination(patients))["died"].agg(deaths="sum", admitted="size")
    names = pd.Series(_NAMES[table.index])
    return Observations(
        kind="fatality",
        table=table.reset_index(drop=True).assign(site=_EVERYONE),
        count="deaths",
        denominator="admitted",
        labels=pd.DataFrame({"row": names, "unit": names, "study": _EVERYONE}).assign(
            measure="case_fatality", stratum=pd.Categorical([None] * len(names))
        ),
        family=Binomial(table["admitted"].to_numpy()),
        moments=Moments(pt.stack([parameter(severe.FATALITIES[n]) for n in table.index]), 0.0),
        has_effect=False,
    )


def fatality_counts(patients: pd.DataFrame) -> dict[str, tuple[int, int]]:
    """Return each fatality parameter's deaths and patients."""
    by_combination = patients.groupby(_combination(patients))["died"].agg(["sum", "size"])
    return {severe.FATALITIES[n]: (died, total) for n, died, total in by_combination.itertuples()}


def simulated_patients(
    model: Settings,
    patients: pd.DataFrame,
    counts: pd.DataFrame,
    fatality: Floats,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Deal a simulated table of `symptoms` out to patients of these ages, and draw their deaths."""
    limits, group = _age_groups(model, patients)
    combination = np.empty(len(patients), dtype=np.int64)
    dealt = np.tile(np.arange(len(_NAMES)), len(limits)).repeat(counts["patients"])
    combination[np.lexsort((rng.random(len(patients)), group))] = dealt
    patients[SYMPTOM_FLAGS] = severe.HAS_SYMPTOM[combination].astype(np.int64)
    return patients.assign(
        died=(rng.random(len(patients)) < fatality[combination]).astype(np.int64)
    )


def _combination(patients: pd.DataFrame) -> Indices:
    matches = (patients[SYMPTOM_FLAGS].to_numpy(bool)[:, None] == severe.HAS_SYMPTOM).all(axis=2)
    position: Indices = matches.argmax(axis=1)
    return position


def _age_groups(model: Settings, patients: pd.DataFrame) -> tuple[Floats, Indices]:
    """Return the (from, to) of each group that has patients, and each patient's group."""
    age_years = patients["age_years"].to_numpy()
    limits = np.column_stack([age_years, age_years])
    if model.options["symptom_ages"] == "grouped":
        band = np.digitize(age_years, AGE_EDGES_YEARS[1:-1])
        limits = np.array(AGE_EDGES_YEARS)[np.column_stack([band, band + 1])]
    distinct, group = np.unique(limits, axis=0, return_inverse=True)
    return distinct, group

"""Admissions, symptoms and deaths by age and transmission.

The fitted incidence is of admissions, where the data were collected. Its step to other levels of
care is not part of the 2015 fit: it is that of Griffin et al. 2016.
"""

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.biology import severe
from malariafit.biology.transmission.schemes import Scenarios
from malariafit.specification.options import Lookup
from malariafit.specification.settings import Settings

# Symptoms change within a band, so each is cut into parts, which widen with age.
_PARTS = 12
_OFFSET_YEARS = 0.5


def outcomes(model: Settings, parameter: Lookup, scenarios: pd.DataFrame) -> dict[str, Tensor]:
    """Return rates per person-year, and shares of admissions, for each row.

    With mu the fitted incidence, and f the case fatality in hospital::

        severe_cases = k mu / fitted_access
        admissions   = hospital_access severe_cases
        deaths       = f admissions + fatality_community (severe_cases - admissions)

    k is 1 unless treatment `prevents`, when::

        k = (1 - severe_prevented treated) / (1 - severe_prevented fitted_treated)
    """
    options, shape = model.options, (len(scenarios), _PARTS)
    low, high = scenarios[["age_from", "age_to"]].to_numpy(float).T + _OFFSET_YEARS
    edges = np.geomspace(low, high, _PARTS + 1, axis=1) - _OFFSET_YEARS
    start, end = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    parts = scenarios.iloc[np.arange(len(scenarios)).repeat(_PARTS)]
    solved = Scenarios(model, parameter, parts.assign(age_from=start, age_to=end))
    people = solved.people().reshape(shape)
    cases = pt.maximum(solved.mean("severe_incidence"), 1e-300).reshape(shape) * people

    def among_cases(by_part: Tensor) -> Tensor:
        return (cases * by_part.reshape(shape)).sum(axis=1) / cases.sum(axis=1)

    age_years = (start + end) / 2
    if options["hospital_deaths"] == "constant":
        fatality = np.ones(len(scenarios)) * parameter("fatality_hospital")
    else:
        associated = options["symptoms"] == "associated"
        probabilities = severe.combination_probabilities(
            age_years, parameter, associated=associated
        )
        by_combination = pt.stack([parameter(name) for name in severe.FATALITIES])
        fatality = among_cases((probabilities * by_combination).sum(axis=1))

    every_case = cases.sum(axis=1) / people.sum(axis=1) / parameter("fitted_access")
    if options["treatment"] == "prevents":
        prevented = parameter("severe_prevented")
        now, then = solved.treated[::_PARTS], parameter("fitted_treated")
        every_case *= (1 - prevented * now) / (1 - prevented * then)
    access = parameter("hospital_access")
    shares = zip(
        severe.SYMPTOMS.values(), severe.symptom_probabilities(age_years, parameter), strict=True
    )
    return {
        "admissions": access * every_case,
        "severe_cases": every_case,
        "deaths": every_case * (access * fatality + (1 - access) * parameter("fatality_community")),
        "hospital_fatality": fatality,
        **{f"{name}_share": among_cases(share) for name, share in shares},
    }

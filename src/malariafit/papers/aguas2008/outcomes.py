"""Admissions, prevalence and transmissibility by age and force of infection."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.biology.two_infections import AgeProfile, WithoutAge, mean_over_ages
from malariafit.specification.options import Lookup
from malariafit.specification.settings import Settings

_FINE_STEPS = 400


def outcomes(model: Settings, parameter: Lookup, scenarios: pd.DataFrame) -> dict[str, Tensor]:
    """Return the predictions for rows with `lambda_0`, `age_from` and `age_to`."""
    adults, site = np.unique(scenarios["lambda_0"], return_inverse=True)
    bands = scenarios[["age_from", "age_to"]].to_numpy(float)
    profile = AgeProfile.of(pt.as_tensor_variable(adults), parameter, site, bands, _FINE_STEPS)
    force, equilibria = adults[site] * mean_over_ages(parameter), WithoutAge(parameter)
    return {
        "admissions": admitted(model, parameter, profile),
        "clinical_prevalence": profile.clinical,
        "prevalence": profile.clinical + profile.asymptomatic,
        "clinical_incidence": profile.incidence,
        "mean_foi": force,
        "beta": equilibria.beta(force),
        "r0": equilibria.r0(force),
    }


def admitted(model: Settings, parameter: Lookup, profile: AgeProfile) -> Tensor:
    """Return h, the admissions a person-year.

    With I_1 the share who have a clinical infection::

        h = eta I_1                       reading = prevalence, as in the paper
        h = eta (rate of entry to I_1)    reading = incidence
    """
    is_prevalence = model.options["reading"] == "prevalence"
    return parameter("eta") * (profile.clinical if is_prevalence else profile.incidence)

"""Admissions by age and site, as counts or as published rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariafit.arrays import Tensor
from malariafit.biology.two_infections import AgeProfile
from malariafit.inference.warps import Ratio
from malariafit.likelihoods.families import Family, LogNormalRate, NormalRate, PoissonGamma
from malariafit.likelihoods.labels import age_strata, row_labels
from malariafit.likelihoods.observations import Groups, Moments, Observations
from malariafit.papers.aguas2008.outcomes import admitted
from malariafit.papers.shared import Shared


def observations(shared: Shared, names: Sequence[str]) -> list[Observations]:
    """Return the likelihoods of whichever of the tables the data have."""
    model, parameter = shared.model, shared.parameter
    if model.options["reading"] == "prevalence":
        shared.warps.append(Ratio("tau_1", "eta"))
    # Admissions are rare both where infection is and where everyone is immune.
    shared.scanned.append("lambda_0")

    tables = {name: shared.data[name] for name in names if name in shared.data}
    rows = pd.concat(tables)
    sites = Groups.of(rows["site"])
    parameter.declare("lambda_0", sites.labels)
    bands, steps = rows[["age_from", "age_to"]].to_numpy(float), int(model.options["age_steps"])
    profile = AgeProfile.of(parameter("lambda_0"), parameter, sites.codes, bands, steps)
    rates = admitted(model, parameter, profile)
    return [
        _admissions(shared, name, rates[rows.index.get_loc(name)] if len(tables) > 1 else rates)
        for name in tables
    ]


def _admissions(shared: Shared, kind: str, rate: Tensor) -> Observations:
    """Return the likelihood of y admissions in T person-years, or of R per 1,000 person-years.

    With h the model's `rate`, the paper's least squares are::

        R ~ Normal(1000 h, sigma)

    and relative errors, the default, are::

        y     ~ NegativeBinomial(mean m = T h, variance m + alpha_V m^2)
        log R ~ Normal(log(1000 h), sigma_rate)
    """
    model, parameter, table = shared.model, shared.parameter, shared.data[kind]
    count, denominator = "admissions_per_1000_py", None
    family: Family
    if model.options["errors"] == "least_squares":
        if kind == "admissions":
            count = "admissions_per_1000"
            table = table.assign(**{count: 1000 * table["admissions"] / table["person_years"]})
        family, moments = NormalRate(), Moments(1000 * rate, parameter("sigma"))
    elif kind == "admissions":
        count, denominator = "admissions", "person_years"
        family = PoissonGamma(np.arange(len(table)))
        moments = Moments(table["person_years"].to_numpy() * rate, parameter("alpha_V"))
    else:
        family, moments = LogNormalRate(), Moments(1000 * rate, parameter("sigma_rate"))
    names = row_labels(table)
    labels = pd.DataFrame({"row": names, "unit": names, "study": table["site"], "measure": kind})
    labels["stratum"] = age_strata(table)
    return Observations(kind, table, count, denominator, labels, family, moments, has_effect=False)

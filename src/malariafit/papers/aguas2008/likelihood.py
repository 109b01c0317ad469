"""Admissions by age and site, as counts or as published rates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from malariafit.arrays import Tensor
from malariafit.biology.two_infections import AgeProfile
from malariafit.inference.problem import Problem
from malariafit.inference.variables import Variables
from malariafit.inference.warps import Ratio
from malariafit.likelihoods.families import Family, LogNormalRate, NormalRate, PoissonGamma
from malariafit.likelihoods.labels import age_strata, row_labels
from malariafit.likelihoods.observations import Groups, Moments, Observations
from malariafit.papers.aguas2008.outcomes import admitted
from malariafit.specification.settings import Settings
from malariafit.tables.data import Data


def build(model: Settings, data: Data, names: Sequence[str]) -> Problem:
    """Return the priors and the likelihoods of whichever of the tables the data have."""
    tables = {name: data[name] for name in names if name in data}
    rows = pd.concat(tables)
    sites, parameter = Groups.of(rows["site"]), Variables(model)
    parameter.declare("lambda_0", sites.labels)
    bands, steps = rows[["age_from", "age_to"]].to_numpy(float), int(model.options["age_steps"])
    profile = AgeProfile.of(parameter("lambda_0"), parameter, sites.codes, bands, steps)
    rates = admitted(model, parameter, profile)
    observations = tuple(
        _observations(
            model,
            parameter,
            name,
            table,
            rates[rows.index.get_loc(name)] if len(tables) > 1 else rates,
        )
        for name, table in tables.items()
    )
    warps = (Ratio("tau_1", "eta"),) if model.options["reading"] == "prevalence" else ()
    # Admissions are rare both where infection is and where everyone is immune.
    return Problem(
        parameter.pymc, parameter.priors(), observations, warps=warps, scanned=("lambda_0",)
    )


def _observations(
    model: Settings, parameter: Variables, kind: str, table: pd.DataFrame, rate: Tensor
) -> Observations:
    count, denominator = "admissions_per_1000_py", None
    family: Family
    if model.options["errors"] == "least_squares":
        if kind == "admissions":
            count = "admissions_per_1000"
            table = table.assign(**{count: 1000 * table["admissions"] / table["person_years"]})
        family, moments = NormalRate(), Moments(1000 * rate, parameter("sigma"))
    elif kind == "admissions":
        count, denominator, family = (
            "admissions",
            "person_years",
            PoissonGamma(np.arange(len(table))),
        )
        moments = Moments(table["person_years"].to_numpy() * rate, parameter("alpha_V"))
    else:
        family, moments = LogNormalRate(), Moments(1000 * rate, parameter("sigma_rate"))
    names = row_labels(table)
    labels = pd.DataFrame({"row": names, "unit": names, "study": table["site"], "measure": kind})
    labels["stratum"] = age_strata(table)
    return Observations(kind, table, count, denominator, labels, family, moments, has_effect=False)

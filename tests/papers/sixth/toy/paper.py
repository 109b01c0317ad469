"""The toy's parameters, likelihood and predictions."""

import numpy as np
import pandas as pd

from malariafit.likelihoods.families import Binomial
from malariafit.likelihoods.observations import Moments, Observations
from malariafit.ops.elementary import logistic
from malariafit.papers.axes import Axis
from malariafit.papers.base import Paper
from malariafit.specification.parameters import REAL, Parameter
from malariafit.tables.data import Data
from malariafit.validation import numbers

_RAINFALL = Axis(
    lambda values: pd.DataFrame({"rainfall_mm": numbers("rainfall_mm", values, 1, 2000)}),
    usual=(50, 100, 200),
    plotted=np.geomspace(10, 500, 12),
    label="rainfall (mm a month)",
)
_PARAMETERS = (
    Parameter("intercept", "logit of the share infected at 100 mm", REAL),
    Parameter("gradient", "rise in that logit with log rainfall", REAL),
)


def share_infected(parameter, rows):
    """Return p, where logit p = intercept + gradient log(rainfall / 100 mm)."""
    log_rainfall = np.log(rows["rainfall_mm"].to_numpy() / 100)
    return logistic(parameter("intercept") + parameter("gradient") * log_rainfall)


class Toy(Paper):
    name = "toy"
    parameters = {parameter.name: parameter for parameter in _PARAMETERS}
    options = {}
    fitted_tables = ("dissections",)
    axes = {"rainfall_mm": _RAINFALL}
    quantity_labels = {"oocyst_rate": "share of mosquitoes with oocysts"}
    measure_labels = {"oocysts": "share dissected that had oocysts"}

    def parameters_read(self, model):
        return set(self.parameters)

    def observations(self, shared):
        table = shared.data["dissections"]
        site = table["site"]
        labels = pd.DataFrame({"row": site, "unit": site, "study": site, "measure": "oocysts"})
        labels["stratum"] = pd.cut(table["rainfall_mm"], [0, 100, np.inf], labels=["dry", "wet"])
        return [
            Observations(
                kind="dissections",
                table=table,
                count="with_oocysts",
                denominator="dissected",
                labels=labels,
                family=Binomial(table["dissected"].to_numpy()),
                moments=Moments(share_infected(shared.parameter, table), 0.0),
                has_effect=False,
            )
        ]

    def example_design(self, sites):
        rainfall_mm = np.geomspace(20, 400, sites or 8).round()
        names = [f"simulated_{n + 1:02}" for n in range(len(rainfall_mm))]
        table = pd.DataFrame({"site": names, "rainfall_mm": rainfall_mm})
        table = table.assign(with_oocysts=0, dissected=500)
        return Data({"dissections": table}, name="simulated", simulated=True)

    def predictions(self, model, parameter, scenarios, data):
        return {"oocyst_rate": share_infected(parameter, scenarios)}

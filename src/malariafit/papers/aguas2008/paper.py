"""The 2008 model's parameters, options and predictions."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from malariafit.arrays import Floats, Tensor
from malariafit.biology.two_infections import PARAMETERS
from malariafit.errors import ModelError
from malariafit.likelihoods.labels import ADMISSION_LABELS
from malariafit.papers.aguas2008.outcomes import outcomes
from malariafit.papers.axes import Axis, ages
from malariafit.papers.base import Paper
from malariafit.papers.designs import age_bands
from malariafit.specification.options import Choice, Count, Lookup
from malariafit.specification.parameters import Parameter
from malariafit.specification.settings import Settings
from malariafit.tables.data import Data
from malariafit.validation import numbers

if TYPE_CHECKING:
    from malariafit.inference.predictive import Replicates
    from malariafit.likelihoods.observations import Observations
    from malariafit.papers.shared import Shared

_SITES = ("Bakau", "Foni Kansala", "Sukuta", "Mponda", "Kilifi", "Chonyi", "Ifakara", "Siaya")
_ERRORS = {
    "relative": (
        Parameter("alpha_V", "variance of admissions' factor for each site and age group"),
        Parameter("sigma_rate", "error of the log of a rate published without counts"),
    ),
    "least_squares": (Parameter("sigma", "error of every rate", unit="per 1000 person-years"),),
}
_ADULT_FORCE = Axis(
    lambda values: pd.DataFrame(
        {"lambda_0": numbers("lambda_0", values, 1e-6, 1e4, " infections a year")}
    ),
    usual=(1, 5, 20, 50),
    plotted=np.geomspace(0.1, 200, 16),
    label="force of infection on an adult (per year)",
)


class Aguas2008(Paper):
    name = "aguas2008"
    parameters = {p.name: p for p in (*PARAMETERS, *_ERRORS["relative"], *_ERRORS["least_squares"])}
    options = {
        "reading": Choice("what a yearly admission rate is eta times", ("prevalence", "incidence")),
        "errors": Choice("how the data scatter", tuple(_ERRORS)),
        "age_steps": Count("age steps up to 100 years, in a fit", 24, 8, 1024),
    }
    fitted_tables = ("admissions", "admission_rates")
    axes = {"lambda_0": _ADULT_FORCE, "ages": ages(0, 1, 2, 5, 10, 100)}
    quantity_labels = {
        "admissions": "admissions per person-year",
        "prevalence": "share infected",
        "clinical_incidence": "clinical cases per person-year",
    }
    measure_labels = ADMISSION_LABELS
    plots = ("predictions", "bistability")
    analyses = ("bistability",)
    nuts_settings = {"target_accept": 0.95}
    main_by_site = ("lambda_0",)

    def parameters_read(self, model: Settings) -> set[str]:
        return {p.name for p in (*PARAMETERS, *_ERRORS[str(model.options["errors"])])}

    def observations(self, shared: "Shared") -> list["Observations"]:
        from malariafit.papers.aguas2008 import likelihood  # PyMC is slow to import

        return likelihood.observations(shared, self.fitted_tables)

    def example_design(self, sites: int | None) -> Data:
        """Return the paper's eight sites, or so many others, with 3,000 children of each age."""
        names = _SITES if sites is None else [f"simulated_{n + 1:02}" for n in range(sites)]
        table = age_bands(names, range(11)).assign(admissions=0, person_years=3000.0)
        return Data({"admissions": table}, name="simulated", simulated=True)

    def simulated_tables(
        self,
        model: Settings,
        design: Data,
        truth: Mapping[str, Floats],
        replicates: Sequence["Replicates"],
        rng: np.random.Generator,
    ) -> dict[str, pd.DataFrame]:
        if model.options["errors"] == "least_squares":
            raise ModelError(
                "Normal errors can give negative rates. Simulate with errors=relative."
            )
        return super().simulated_tables(model, design, truth, replicates, rng)

    def predictions(
        self, model: Settings, parameter: Lookup, scenarios: pd.DataFrame, data: Data | None
    ) -> Mapping[str, Tensor]:
        return outcomes(model, parameter, scenarios)

    def prediction_notes(self, model: Settings, data: Data | None) -> list[str]:
        return ["Rates are per person per year. mean_foi, beta and r0 are the whole population's."]

"""The pregnancy models' parameters, options and predictions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from malariafit.arrays import Floats, Tensor
from malariafit.biology.pregnancy import parameters as pregnancy
from malariafit.biology.pregnancy.labels import OUTCOME_LABELS
from malariafit.biology.pregnancy.lives import COUNTERS
from malariafit.biology.pregnancy.mechanisms import PLACENTAL_SLOTS, RDT_SLOTS
from malariafit.biology.transmission import parameters as population
from malariafit.biology.transmission.mechanisms import SLOTS, always_detected
from malariafit.biology.transmission.quantities import MECHANISM_INPUTS, OBSERVABLES, STATES
from malariafit.biology.transmission.schemes import SCHEME_OPTIONS
from malariafit.papers.axes import EIR, GRAVIDITIES
from malariafit.papers.base import Paper
from malariafit.papers.walker import design, outcomes
from malariafit.papers.walker.fertility import with_fertility
from malariafit.specification.options import Choice, Count, Lookup, Option, OptionValue
from malariafit.specification.parameters import NON_NEGATIVE, SHARE, Parameter
from malariafit.specification.priors import LogNormal, Prior, Uniform
from malariafit.specification.settings import Settings
from malariafit.tables.data import Data
from malariafit.validation import warn_if_weeks

if TYPE_CHECKING:
    from malariafit.inference.predictive import Replicates
    from malariafit.likelihoods.observations import Observations
    from malariafit.papers.shared import Shared

_OWN_INPUTS = ("exposures", "infected_pregnancies", "adult_odds")
_SITE_PARAMETERS = (
    Parameter("eir", "infectious bites on an adult", unit="per year", dimension="site"),
    Parameter("treated", "share of disease treated effectively", SHARE),
    Parameter("sigma_later", "spread of later visits' logit sensitivity by site", NON_NEGATIVE),
    Parameter("previous_share", "share of later infections that the last visit's PCR had", SHARE),
)
_POPULATION_OPTIONS: dict[str, Option] = {
    **{
        name: SLOTS[name]
        for name in (
            "biting",
            "infection_boosting",
            "infection",
            "clinical_boosting",
            "disease",
            "detection_boosting",
            "patent_clearance",
        )
    },
    # Only a start from a prevalence reads this.
    "detection": replace(
        SLOTS["detection"], built_in={"always": always_detected, **SLOTS["detection"].built_in}
    ),
    **SCHEME_OPTIONS,
    "nodes": Count("exposure classes of each site", 10, 1, 99),
}
_OPTIONS: dict[str, Option] = {
    **PLACENTAL_SLOTS,
    "counter": Choice("which placental exposures immunity counts", COUNTERS),
    "sequestration_days": Count("days from infection to sequestration", 7, 0, 56),
    **RDT_SLOTS,
    "first_visit_day": Count("day of gestation for predicted PCR and RDT results", 140, 0, 280),
    **_POPULATION_OPTIONS,
}
_FITTED = (*pregnancy.PLACENTAL, *pregnancy.FIRST_TEST, *pregnancy.LATER_TESTS)


class Walker2013(Paper):
    name = "walker2013"
    parameters = {
        p.name: p
        for p in (*_FITTED, *_SITE_PARAMETERS, *pregnancy.TREATMENT, *population.PARAMETERS)
    }
    options = _OPTIONS
    fitted_tables: tuple[str, ...] = ("histology",)
    setting_tables = ("sites", "fertility")
    axes = {"eir": EIR, "gravidities": GRAVIDITIES}
    quantity_labels = {**OUTCOME_LABELS, "rdt_sensitivity": "RDT sensitivity at the first visit"}
    measure_labels = {
        "histology": "share of placentas",
        "pcr_first_visit": "share positive by PCR at the first visit",
        "rdt_first_visit": "RDT sensitivity at the first visit",
        "rdt_later_visits": "RDT sensitivity at later visits",
    }
    drivers = {"rdt_sensitivity": "beta"}
    outside_estimates = pregnancy.OUTSIDE_ESTIMATES
    analyses = ("pregnancy",)
    mechanism_inputs = (*_OWN_INPUTS, *MECHANISM_INPUTS, *SLOTS)
    reserved_names = (
        "placentas",
        "pcr_positive",
        "rdt_positive",
        "later_rdt_positive",
        "site",
        "chain",
        "draw",
        "later_rdt_effect",
        "later_rdt_deviate",
        *STATES,
        *OBSERVABLES,
        *mechanism_inputs,
        *_OPTIONS,
    )
    inherited: tuple[str, ...] = (*_POPULATION_OPTIONS, *(p.name for p in population.PARAMETERS))
    prediction_options = ("first_visit_day",)
    main_by_site = ("eir",)
    #: For data with no sites table. The paper's own were informative, and are not printed.
    eir_prior: Prior = LogNormal(3, 2)

    def completed(self, data: Data) -> Data:
        return with_fertility(super().completed(data))

    def parameters_read(self, model: Settings) -> set[str]:
        always = (*pregnancy.LATER_TESTS, *_SITE_PARAMETERS, *pregnancy.TREATMENT)
        return outcomes.parameters_read(model) | {parameter.name for parameter in always}

    def observations(self, shared: "Shared") -> list["Observations"]:
        from malariafit.papers.walker import likelihood  # PyMC is slow to import

        return likelihood.observations(shared, self.fitted_tables, self.eir_prior)

    def example_design(self, sites: int | None) -> Data:
        return design.histology(sites)

    def simulated_tables(
        self,
        model: Settings,
        design: Data,
        truth: Mapping[str, Floats],
        replicates: Sequence["Replicates"],
        rng: np.random.Generator,
    ) -> dict[str, pd.DataFrame]:
        from malariafit.papers.walker.studies import simulated_studies

        return simulated_studies(model, design, self.fitted_tables, truth, replicates, rng)

    def predictions(
        self, model: Settings, parameter: Lookup, scenarios: pd.DataFrame, data: Data | None
    ) -> Mapping[str, Tensor]:
        return outcomes.predictions(model, parameter, scenarios, data)

    def prediction_doubts(
        self, model: Settings, values: Mapping[str, float], rows: pd.DataFrame, data: Data | None
    ) -> list[str]:
        eirs, site = np.unique(rows["eir"], return_inverse=True)
        return outcomes.Design.of(site, rows, data).doubts(model, values, eirs)

    def warn_of_options(self, changed_options: Mapping[str, OptionValue]) -> None:
        if "first_visit_day" in changed_options:
            warn_if_weeks("first_visit_day", float(changed_options["first_visit_day"]))

    def prediction_notes(self, model: Settings, data: Data | None) -> list[str]:
        data, day = with_fertility(data or Data({})), model.options["first_visit_day"]
        sites = data["fertility"]["site"]
        notes = [
            f"Nobody has antenatal treatment, and the first visit is on day {day}.",
            *(note for note in data.notes if note.startswith("There is no fertility")),
        ]
        if "" not in sites.tolist():
            notes.append(f"Fertility is that of {sites[0]}.")
        return notes


class Walker2020(Walker2013):
    name = "walker2020"
    fitted_tables = ("screening", "histology")
    inherited = (
        *Walker2013.inherited,
        *PLACENTAL_SLOTS,
        "counter",
        "sequestration_days",
        *(parameter.name for parameter in pregnancy.PLACENTAL),
    )
    nuts_settings = {"target_accept": 0.97}
    eir_prior = Uniform(0, 10000)

    def example_design(self, sites: int | None) -> Data:
        return design.screening(sites)

"""The parameters and options of the 2014 model through time."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from malariafit.arrays import Floats
from malariafit.biology.transmission import parameters as biology
from malariafit.biology.transmission.dynamics.parameters import BUILT_IN
from malariafit.biology.transmission.mechanisms import SLOTS
from malariafit.papers.base import Paper
from malariafit.papers.griffin2014.paper import Griffin2014
from malariafit.papers.griffin2014_dynamic import tables
from malariafit.papers.griffin2014_dynamic.design import example_design
from malariafit.specification.options import Choice, Count, Option
from malariafit.specification.parameters import NON_NEGATIVE, POSITIVE, REAL, Domain, Parameter
from malariafit.specification.priors import Prior, length
from malariafit.specification.settings import Settings
from malariafit.tables.data import Data
from malariafit.tables.findings import name_some

if TYPE_CHECKING:
    from malariafit.inference.predictive import Replicates
    from malariafit.likelihoods.observations import Observations
    from malariafit.papers.shared import Shared


def _by_site(name: str, meaning: str, domain: Domain = POSITIVE) -> Parameter:
    """Return a parameter of the sites that have the kind of data that begins its name."""
    return Parameter(name, meaning, domain, dimension=f"{name.rpartition('_')[0]}_site")


# fmt: off
_OF_EACH_SITE = (
    Parameter("season", "a wave of a site's season, in season_sd", REAL, dimension="wave"),
    Parameter("curve", "a knot's new deviation of the free curve", REAL, dimension="knot"),
    Parameter("curve_sd", "spread of the free curve, in logs", NON_NEGATIVE, dimension="site"),
    Parameter("curve_memory", "time in which it fades", unit="years", dimension="site"),
    Parameter("effect_error", "error of a product or coverage, in sds", REAL, dimension="term"),
    Parameter("trap_season", "a wave of the season of its traps", REAL, dimension="trap_wave"),
    _by_site("incidence_shift", "log of the cases that a site finds, over the usual", REAL),
    _by_site("incidence_scatter", "relative error of a row of incidence"),
    _by_site("prevalence_shift", "shift of the logit of a site's prevalence", REAL),
    _by_site("prevalence_scatter", "overdispersion of a row of prevalence"),
    _by_site("catches_scatter", "relative error of a catch"),
    _by_site("sporozoites_scatter", "overdispersion of a row of sporozoites"),
    _by_site("measured_eir_scatter", "relative error of a measured EIR"),
)
_SPREADS = (
    Parameter("season_sd", "size of the yearly wave in log breeding", NON_NEGATIVE),
    Parameter("season_sd_given_rain", "the same, beyond a table of rainfall", NON_NEGATIVE),
    Parameter("coverage_sd", "error of the logit of a campaign's coverage", NON_NEGATIVE),
    Parameter("incidence_band_sd", "lasting error of an age band's log incidence", NON_NEGATIVE),
    Parameter("prevalence_band_sd", "lasting error of a band's logit prevalence", NON_NEGATIVE),
    Parameter("catches_sd", "lasting error of a site's log catches", NON_NEGATIVE),
    Parameter("trap_season_sd", "size of the yearly wave in what traps catch", NON_NEGATIVE),
    Parameter("sporozoites_sd", "lasting error of its logit sporozoite rate", NON_NEGATIVE),
    Parameter("measured_eir_sd", "lasting error of its log measured EIR", NON_NEGATIVE),
)
# fmt: on
_OWN_OPTIONS: dict[str, Option] = {
    "species": Choice("the mosquitoes", tuple(BUILT_IN["species"])),
    "knot_months": Count("months between the knots of the free curve", 3, 1, 60),
    "grid": Choice("steps of 10, 5 or 2.5 days, with ages to match", ("coarse", "usual", "fine")),
    "doomed_bites": Choice("bites by mosquitoes that then die on a wall", ("counted", "ignored")),
}
_STEADY_ONLY = (
    "sigma_c",
    "alpha_c",
    "sigma_p",
    "inv_theta",
    "inv_theta_I",
    "effect_mean",
    "study_effects",
    "quadrature_nodes",
)
_BIOLOGY = tuple(parameter.name for parameter in biology.PARAMETERS)


def _through_time[T](steady: Mapping[str, T], own: Mapping[str, T]) -> dict[str, T]:
    return {**own, **{name: each for name, each in steady.items() if name not in _STEADY_ONLY}}


class Griffin2014Dynamic(Griffin2014):
    name = "griffin2014_dynamic"
    parameters = _through_time(
        Griffin2014.parameters, {p.name: p for p in (*_OF_EACH_SITE, *_SPREADS)}
    )
    options = _through_time(Griffin2014.options, _OWN_OPTIONS)
    fitted_tables = tables.OBSERVED_TABLES
    setting_tables = ("sites", "interventions", "seasons")
    measure_labels = {
        **Griffin2014.measure_labels,
        "catches": "mosquitoes per trap-night",
        "sporozoites": "share of mosquitoes with sporozoites",
        "measured_eir": "infectious bites per adult per year",
    }
    plots = ()
    through_time = True
    nuts_settings = {"target_accept": 0.9}  # at 0.8, two of the three PRISM sites diverge
    reserved_names = (
        *Griffin2014.reserved_names,
        *_OWN_OPTIONS,
        "mosquitoes",
        "sporozoite_positive",
        *(f"{kind}_{part}" for kind in tables.ENTOMOLOGY_KINDS for part in ("effect", "deviate")),
    )
    inherited = (*SLOTS, *_BIOLOGY, "r_W", "r_P")
    main_by_site = ("log_eir", "treated", "curve_sd", "incidence_shift", "prevalence_shift")

    def parameters_read(self, model: Settings) -> set[str]:
        own = {parameter.name for parameter in (*_OF_EACH_SITE, *_SPREADS)}
        return super().parameters_read(model).difference(_STEADY_ONLY) | own

    def completed(self, data: Data) -> Data:
        return tables.completed(Paper.completed(self, data))

    def observations(self, shared: "Shared") -> list["Observations"]:
        from malariafit.papers.griffin2014_dynamic import likelihood  # PyMC is slow to import

        shared.notes.append(_biology_note(shared.model))
        return likelihood.observations(shared)

    def separate_parts(self, model: Settings, data: Data, free: Collection[str]) -> list[Data]:
        own = {"log_eir", "treated", *(parameter.name for parameter in _OF_EACH_SITE)}
        priors = [each for each in model.priors.values() if isinstance(each, Prior)]
        if own.issuperset(free) and not any(map(length, priors)):
            return tables.by_treatment_group(data)
        return [data]

    def example_design(self, sites: int | None) -> Data:
        return example_design(sites or 2)

    def simulated_tables(
        self,
        model: Settings,
        design: Data,
        truth: Mapping[str, Floats],
        replicates: Sequence["Replicates"],
        rng: np.random.Generator,
    ) -> dict[str, pd.DataFrame]:
        drawn = super().simulated_tables(model, design, truth, replicates, rng)
        for kind in drawn.keys() & tables.ENTOMOLOGY_KINDS.keys():
            table = drawn.setdefault("entomology", design["entomology"].copy())
            count = tables.ENTOMOLOGY_KINDS[kind][1]
            table.loc[tables.measuring(kind, table), count] = drawn.pop(kind)[count].to_numpy()
        return drawn

    def prediction_notes(self, model: Settings, data: Data | None) -> list[str]:
        return [
            *super().prediction_notes(model, data),
            "These are not the fitted sites, whose past and future `project` gives.",
        ]


def _biology_note(model: Settings) -> str:
    free = [name for name in _BIOLOGY if isinstance(model.priors.get(name), Prior)]
    return (
        f"The biology is fixed{', but for ' + name_some(free) if free else ''}, so intervals leave "
        "out its uncertainty. A prior frees any of it, as in --set 'I_C0=LogNormal(2.9, 0.3)'."
    )

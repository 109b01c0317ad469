"""The parameters and options of the 2014 model through time."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from malariafit.arrays import Floats
from malariafit.biology.transmission import parameters as biology
from malariafit.biology.transmission.dynamics.parameters import SPECIES
from malariafit.biology.transmission.mechanisms import SLOTS
from malariafit.papers.base import Paper
from malariafit.papers.griffin2014.paper import Griffin2014
from malariafit.papers.griffin2014_dynamic import tables
from malariafit.papers.griffin2014_dynamic.curves import AS_THE_CURVE, groups_by
from malariafit.papers.griffin2014_dynamic.design import example_design
from malariafit.papers.griffin2014_dynamic.streams import STREAMS, observed_tables
from malariafit.simulation import simulator
from malariafit.simulation.products import NAMED_EFFECT, declared
from malariafit.specification.options import Choice, Count, Option, Word
from malariafit.specification.parameters import NON_NEGATIVE, REAL, Parameter
from malariafit.specification.priors import Prior, length
from malariafit.specification.settings import Settings
from malariafit.tables.data import Data
from malariafit.tables.findings import name_some

if TYPE_CHECKING:
    from malariafit.inference.predictive import Replicates
    from malariafit.likelihoods.observations import Observations
    from malariafit.papers.shared import Shared


# fmt: off
_OF_CURVES = (
    Parameter("season", "a wave of a site's season, in season_sd", REAL, dimension="wave"),
    Parameter("curve", "a knot's new deviation of the free curve", REAL, dimension="knot"),
    Parameter("curve_sd", "spread of the free curve, in logs", NON_NEGATIVE, dimension="site"),
    Parameter("curve_memory", "memory of the free curve", unit="years", dimension="site"),
    Parameter("effect_error", "error of a product or coverage, in sds", REAL, dimension="term"),
    Parameter("season_sd", "size of the yearly wave in log breeding", NON_NEGATIVE),
    Parameter("season_sd_given_rain", "the same, beyond a table of rainfall", NON_NEGATIVE),
    Parameter("coverage_sd", "error of the logit of a campaign's coverage", NON_NEGATIVE),
)
# fmt: on
_OWN_OPTIONS: dict[str, Option] = {
    "species": Choice("the mosquitoes, unless the sites table has their shares", tuple(SPECIES)),
    "curve_by": Word("the column by which sites share a season and a curve, or all", "site"),
    "season_by": Word("the column by which sites share a season alone", AS_THE_CURVE),
    "knot_months": Count("months between the curve's knots, or 0 to suit the data", 0, 0, 60),
    **simulator.OPTIONS,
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


def _own_parameters() -> dict[str, Parameter]:
    of_streams = (each for stream in STREAMS.values() for each in stream.parameters)
    return {each.name: each for each in (*_OF_CURVES, *of_streams)}


class Griffin2014Dynamic(Griffin2014):
    name = "griffin2014_dynamic"
    options = _through_time(Griffin2014.options, _OWN_OPTIONS)
    setting_tables = tables.SETTING_TABLES
    plots = ()
    through_time = True
    inherited = (*SLOTS, *_BIOLOGY, "r_W", "r_P", "rdt_intercept", "rdt_slope")
    main_by_site = (
        *("log_eir", "treated", "curve_sd"),
        *("incidence_shift", "prevalence_shift", "routine_seen"),
    )

    def __init__(self) -> None:
        streams = STREAMS.values()
        self.parameters = _through_time(Griffin2014.parameters, _own_parameters())
        self.fitted_tables = observed_tables()
        labels = {measure: label for each in streams for measure, label in each.labels.items()}
        self.measure_labels = {**Griffin2014.measure_labels, **labels}
        self.reserved_names = (
            *Griffin2014.reserved_names,
            *_OWN_OPTIONS,
            *(each.count for each in streams),
            *(f"{each.kind}_{part}" for each in streams for part in ("effect", "deviate")),
        )

    def parameters_read(self, model: Settings) -> set[str]:
        return super().parameters_read(model).difference(_STEADY_ONLY) | _own_parameters().keys()

    def optional_parameter(self, name: str) -> Parameter | None:
        """Any new name may be a factor of the interventions, which are not known yet."""
        is_new = name.isidentifier() and name not in (
            *Griffin2014.parameters,
            *self.parameters,
            *self.options,
        )
        return declared(name) or (Parameter(name, NAMED_EFFECT, NON_NEGATIVE) if is_new else None)

    def completed(self, data: Data) -> Data:
        return tables.completed(Paper.completed(self, data))

    def observations(self, shared: "Shared") -> list["Observations"]:
        from malariafit.papers.griffin2014_dynamic import likelihood  # PyMC is slow to import

        shared.notes.append(biology_note(shared.model))
        return likelihood.observations(shared)

    def separate_parts(self, model: Settings, data: Data, free: Collection[str]) -> list[Data]:
        own = {
            "log_eir",
            "treated",
            *(x for x, each in _own_parameters().items() if each.dimension),
        }
        priors = [each for each in model.priors.values() if isinstance(each, Prior)]
        if not own.issuperset(free) or any(map(length, priors)):
            return [data]
        sites = data["sites"]
        shared = (groups_by(option, model, sites) for option in ("curve_by", "season_by"))
        links = [pd.factorize(each)[0] for each in (sites["treatment_group"], *shared)]
        is_linked = np.any([codes[:, None] == codes for codes in links], axis=0)
        parts = sites["site"].groupby(connected_components(is_linked)[1])
        return [tables.of_sites(data, names.tolist()) for _, names in parts]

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
        drawn: dict[str, pd.DataFrame] = {}
        for each in replicates:
            stream = STREAMS[each.observations.kind]
            table = drawn.setdefault(stream.table.name, design[stream.table.name])
            table.loc[stream.is_in(table), stream.count] = each.counts[0]
        return drawn

    def prediction_notes(self, model: Settings, data: Data | None) -> list[str]:
        return [
            *super().prediction_notes(model, data),
            "These are not the fitted sites, whose past and future `project` gives.",
        ]


def biology_note(model: Settings) -> str:
    free = [name for name in _BIOLOGY if isinstance(model.priors.get(name), Prior)]
    return (
        f"The biology is fixed{', but for ' + name_some(free) if free else ''}, so intervals leave "
        "out its uncertainty. A prior frees any of it, as in --set 'I_C0=LogNormal(2.9, 0.3)'."
    )

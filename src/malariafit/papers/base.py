"""What each paper supplies, so that every command works for it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from malariafit.arrays import Floats, Tensor
from malariafit.errors import DataError
from malariafit.inference.samplers.chains import Sampling
from malariafit.papers.axes import Axis
from malariafit.papers.repeated_tests import without_repeated_tests
from malariafit.specification.options import Lookup, Option, OptionValue
from malariafit.specification.parameters import Parameter
from malariafit.specification.priors import Triangular
from malariafit.specification.settings import Settings
from malariafit.tables.data import Data
from malariafit.tables.findings import name_some
from malariafit.tables.overlap import fingerprints, repeated_sites
from malariafit.tables.steady import require_steady, steady_warnings

if TYPE_CHECKING:
    from malariafit.inference.predictive import Replicates
    from malariafit.inference.problem import Problem
    from malariafit.likelihoods.observations import Observations
    from malariafit.papers.shared import Shared


class Paper(ABC):
    """A model's structure. Its priors and chosen options are a `Model`, read from a TOML file."""

    name: str
    parameters: Mapping[str, Parameter]
    options: Mapping[str, Option]
    #: The tables of observations that it fits, and the tables that describe their setting.
    fitted_tables: tuple[str, ...]
    setting_tables: tuple[str, ...] = ()
    #: What `predict` varies. The first is a measure of transmission.
    axes: Mapping[str, Axis]
    #: The predicted quantities that are plotted, each with its title and unit.
    quantity_labels: Mapping[str, str] = {}
    #: What observations over their denominators are, by their measure or else by their kind.
    #: "KIND as rates" is for rows that have no denominator, if those differ.
    measure_labels: Mapping[str, str] = {}
    #: The chief parameter of a quantity that may be predicted without being fitted. While that is
    #: fixed the quantity gets no interval, as it is far less certain than the fit would suggest.
    drivers: Mapping[str, str] = {}
    #: The published uncertainty of parameters that are held at an estimate from other data.
    outside_estimates: Mapping[str, Triangular] = {}
    #: The report's plots of what it implies: "predictions", "incidence_curves", "bistability".
    plots: tuple[str, ...] = ("predictions",)
    #: The analyses that its biology serves: "transmission", "pregnancy", "bistability".
    analyses: tuple[str, ...] = ()
    #: What a mechanism may read besides parameters.
    mechanism_inputs: tuple[str, ...] = ()
    #: Names that the PyMC model or the options use, which a user's parameter cannot take.
    reserved_names: tuple[str, ...] = ()
    #: The options and parameters that it takes, and fixes, from another model's `biology`.
    inherited: tuple[str, ...] = ()
    #: Options that no likelihood reads, so that `predict` may change them.
    prediction_options: tuple[str, ...] = ()
    #: Parameters of each site that are among its main results.
    main_by_site: tuple[str, ...] = ()
    #: Settings of NUTS, where the usual ones let it diverge or leave it short of draws.
    nuts_settings: Mapping[str, float] = {}
    #: Whether it follows dated rows through time. Otherwise transmission is taken to be steady.
    through_time: bool = False

    @property
    def tables(self) -> tuple[str, ...]:
        """Every table that it reads."""
        return (*self.setting_tables, *self.fitted_tables)

    def optional_parameter(self, name: str) -> Parameter | None:
        """Return a parameter that a model has only if it sets it, such as one of a product."""
        return None

    def sampling(self, sampler: str | None, seed: int | None, **given: Any) -> Sampling:
        """Return how to sample it. A setting that is None takes this paper's default."""
        sampler = sampler or ("hmc" if self.through_time else "nuts")
        own = None if sampler == "metropolis" else self.nuts_settings
        return Sampling.with_defaults(sampler, seed, own, **given)

    def problem(self, model: Settings, data: Data) -> "Problem":
        """Return the priors and likelihoods for these data."""
        from malariafit.papers.shared import Shared  # PyMC is slow to import

        shared = Shared(model, self.completed(data))
        unread = (name for name in data if name not in self.tables)
        shared.notes += [f"{model.name} does not read the {name} table." for name in unread]
        return shared.problem(self.observations(shared))

    def completed(self, data: Data) -> Data:
        """Return the data with any tables that stand in for missing ones. A fit saves these."""
        if not data.keys() & set(self.fitted_tables):
            raise DataError(
                f"{data.name or 'The data'} has nothing for {self.name} to fit. Add a table of "
                f"{' or '.join(self.fitted_tables)}."
            )
        return data

    def dated(self, data: Data) -> Data:
        """Return the part of some completed data that it follows through time, if it does."""
        return data

    def for_new_fit(self, model: Settings, data: Data) -> Data:
        """Return the data with everyone counted once, or refuse any that it would misrepresent."""
        if not self.through_time:
            require_steady(data, model.name)
        if "prevalence" in self.fitted_tables:
            data = without_repeated_tests(data)
        if (earlier := model._earlier) and earlier.carried(model.priors):
            seen = earlier.fingerprints
            if sites := repeated_sites(seen, fingerprints(data, seen)):
                raise DataError(
                    f"These data share rows with those behind the prior ({earlier.source}), at "
                    f"{name_some(sites)}, which would count twice. Give only the new data, or fit "
                    "all the data together. If they are other people, rename those sites."
                )
        return data

    def cautions(self, model: Settings, data: Data) -> list[str]:
        """Return warnings of what these data hold that it cannot heed."""
        return [] if self.through_time else steady_warnings(data, model.name, self.fitted_tables)

    @abstractmethod
    def observations(self, shared: "Shared") -> list["Observations"]:
        """Return the likelihood of each of its tables that the completed data have."""

    def separate_parts(self, model: Settings, data: Data, free: Collection[str]) -> list[Data]:
        """Return the completed data in named parts that share none of the `free` parameters."""
        return [data]

    @abstractmethod
    def parameters_read(self, model: Settings) -> set[str]:
        """Return every parameter that some data or prediction could need, given the options."""

    @abstractmethod
    def example_design(self, sites: int | None) -> Data:
        """Return tables of a realistic shape, whose counts `simulate` fills in."""

    def simulated_tables(
        self,
        model: Settings,
        design: Data,
        truth: Mapping[str, Floats],
        replicates: Sequence["Replicates"],
        rng: np.random.Generator,
    ) -> dict[str, pd.DataFrame]:
        """Return the tables of observations, from one draw of each likelihood at the truth."""
        kinds = ((each.observations, each.counts[0]) for each in replicates)
        return {kind.kind: kind.table.assign(**{kind.count: counts}) for kind, counts in kinds}

    @abstractmethod
    def predictions(
        self, model: Settings, parameter: Lookup, scenarios: pd.DataFrame, data: Data | None
    ) -> Mapping[str, Tensor]:
        """Return each predicted quantity, with one value for each row of `scenarios`."""

    def prediction_doubts(
        self, model: Settings, values: Mapping[str, float], rows: pd.DataFrame, data: Data | None
    ) -> list[str]:
        """Return any reasons to distrust the predictions for these scenarios, at these values."""
        return []

    def warn_of_options(self, changed_options: Mapping[str, OptionValue]) -> None:
        """Warn of any of these `prediction_options` that looks like a slip."""
        return

    def prediction_notes(self, model: Settings, data: Data | None) -> list[str]:
        """Return what a reader of those predictions must know."""
        return []


def paper_of(model: Settings) -> Paper:
    return cast(Paper, model._paper)

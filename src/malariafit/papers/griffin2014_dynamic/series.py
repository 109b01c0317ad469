"""Every site of a model and its data, at any dates: what the likelihood and a forecast both use."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.biology.transmission.dynamics.parameters import declared
from malariafit.papers.griffin2014_dynamic import drivers
from malariafit.papers.griffin2014_dynamic.products import Products
from malariafit.papers.griffin2014_dynamic.site import Site, Values
from malariafit.papers.griffin2014_dynamic.tables import (
    fitted_interventions,
    observed_periods,
    table_or_empty,
    with_cohorts,
)
from malariafit.papers.shared import Shared
from malariafit.specification.settings import declaration


class Series:
    """The model through time over a `Shared`'s variables, for data that are `completed`.

    Parameters
    ----------
    until
        For a forecast, the last day (ISO) that may be asked of some sites. It is otherwise that of
        their data.
    plans
        Checked rows of interventions that may be asked about, besides those that were fitted.

    Attributes
    ----------
    sites
        Each site's `Site`, by name.
    interventions
        The rows that were fitted, with products spelt as they are known, and a `cohort`.
    """

    def __init__(
        self,
        shared: Shared,
        until: Mapping[str, str] | None = None,
        plans: pd.DataFrame | None = None,
    ) -> None:
        self._shared, data, model = shared, shared.data, shared.model
        self.products = Products(model)
        self.products.check_species(str(model.options["species"]))
        self.interventions = every_row = fitted_interventions(data, self.products)
        if plans is not None:
            every_row = pd.concat([every_row, with_cohorts(plans)], ignore_index=True)
        seasons = table_or_empty(data, "seasons").astype({"month": float})
        self._places, self.sites = shared.places, dict[str, Site]()

        labels: dict[str, list[str]] = {}
        for name, first, last in observed_periods(data).itertuples():
            self.sites[name] = site = Site(
                name,
                model,
                self.products,
                date.fromisoformat(first),
                of_site(name, every_row),
                drivers.seasons_of(name, seasons),
            )
            last = max(last, (until or {}).get(name, last))
            for parameter, own in site.labels(last).items():
                labels[parameter] = [*labels.get(parameter, ()), *own]
        for parameter, every in labels.items():
            if every:
                shared.parameter.declare(parameter, every)

    def means(self, rows: pd.DataFrame, interventions: pd.DataFrame | None = None) -> Tensor:
        """Return the model's own value for each row, whatever a study would find of it.

        Parameters
        ----------
        rows
            `site`, `quantity` (one of `site.OF_PEOPLE` or `site.OF_MOSQUITOES`), and ISO days
            `date_from` and `date_to`, both included. People also need `age_from` and `age_to`, and
            may have a `cohort`.
        interventions
            Some of the fitted rows and of the plans, as one scenario. By default, the fitted ones.
        """
        rows = with_cohorts(rows).reset_index(drop=True)
        plan = self.interventions if interventions is None else with_cohorts(interventions)
        results, order = [], []
        for name, own in rows.groupby("site", sort=False):
            site = self.sites[str(name)]
            results.append(site.means(self._values(site.name), own, of_site(site.name, plan)))
            order += own.index.tolist()
        return pt.concatenate(results)[np.argsort(order)]

    def _values(self, site: str) -> Values:
        places, number = self._places, self._shared.sites.index.get_loc(site)
        treated = places.treated[int(places.group[number])]
        return Values(self._parameter, self._labelled, places.log_eir[number], treated)

    def _parameter(self, name: str) -> Tensor:
        if name not in self._shared.parameter.settings and declared(name):
            return pt.constant(self.products.default(name), dtype="float64")
        return self._shared.parameter(name)

    def _labelled(self, name: str, labels: Sequence[str]) -> Tensor:
        variables = self._shared.parameter
        every = variables.pymc.coords[declaration(self._shared.model, name).dimension]
        return variables(name)[np.array([every.index(label) for label in labels])]


def of_site(name: str, interventions: pd.DataFrame) -> pd.DataFrame:
    return interventions[interventions["site"].isin(["", name])]

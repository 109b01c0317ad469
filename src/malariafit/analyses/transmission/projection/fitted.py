"""A fit through time, run again: its past, its future, and its past without an intervention."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from malariafit.analyses.transmission.projection.places import Tables
from malariafit.analyses.transmission.projection.results import labelled
from malariafit.analyses.transmission.projection.runs import OUTCOMES
from malariafit.analyses.transmission.projection.tasks import Results, possible
from malariafit.arrays import Floats, Tensor
from malariafit.biology.transmission.dynamics.parameters import owner_of
from malariafit.biology.transmission.dynamics.timeline import months_on, periods_between
from malariafit.errors import InputError, one_of, suggest
from malariafit.inference.beyond_data import carried_over
from malariafit.inference.fit_file import Fit
from malariafit.modelling.model import as_model
from malariafit.papers.griffin2014_dynamic.products import Products
from malariafit.papers.griffin2014_dynamic.series import Series, of_site
from malariafit.papers.griffin2014_dynamic.tables import (
    fitted_interventions,
    observed_periods,
    table_or_empty,
    with_cohorts,
)
from malariafit.papers.shared import Shared
from malariafit.parallel import Workers
from malariafit.programs.functions import Compiled
from malariafit.progress import Progress
from malariafit.readers.sources import TableSource
from malariafit.specification.priors import Prior
from malariafit.specification.settings import with_changes
from malariafit.tables.definitions.interventions import COMMON_SCENARIO, INTERVENTIONS
from malariafit.tables.definitions.optional_columns import known_sites
from malariafit.tables.findings import name_some

#: As `against`, this sets what happened against what would have without each intervention.
EACH = "each"
_SURPRISING_SDS = 2.0
_SHIFTS = {
    "incidence_shift": "Cases recorded, over what that way of finding them should give:",
    "prevalence_shift": "Odds of infection in the surveys, over those shown here:",
}


class Asked(NamedTuple):
    """What is asked of every site. With no `start`, `years` go on beyond its data."""

    start: date | None
    years: int
    months_a_period: int | None
    edges_years: Floats
    against: str | None
    draws: int
    seed: int


class FittedSites:
    """Some sites of a fit through time, with their scenarios. Making it checks them all."""

    def __init__(
        self,
        fit: Fit,
        chosen: Sequence[str],
        interventions: TableSource | None,
        changes: Mapping[str, Prior | float | str],
        asked: Asked,
    ) -> None:
        self._fit, self._asked, self.tables = fit, asked, Tables()
        self.model = with_changes(as_model(fit), {}, changes, source="the settings")
        self._observed = observed_periods(fit.data)
        self.names = [one_of("site", name, self._observed.index) for name in dict.fromkeys(chosen)]
        self.names = self.names or self._observed.index.tolist()
        self._periods = {name: self._periods_of(name) for name in self.names}

        products = Products(self.model)
        fitted = fitted_interventions(fit.data, products)
        _refuse_to_change_the_past(changes, {*fitted["product"]})
        plans = self._plans(interventions, products, fitted)
        self._scenarios = {name: self._scenarios_of(name, fitted, plans) for name in self.names}
        self._shared = Shared(self.model, fit.data)
        until = {name: lasts[-1] for name, (_, lasts) in self._periods.items()}
        self._series, self._draws = Series(self._shared, until, plans), dict[str, Floats]()

    def results(self, workers: Workers, progress: Progress) -> Iterator[tuple[str, xr.Dataset]]:
        """Yield each site's draws. Against `EACH`, there is one set for each counterfactual."""
        asked, total = self._asked, sum(map(len, self._scenarios.values()))
        runs = ((name, rows) for name in self.names for rows in self._scenarios[name].values())
        finished, done = workers.map((self._task(*run) for run in runs), threads=False), 0
        with progress.task("Projecting", total) as update:
            for name in self.names:
                scenarios, numbers = list(self._scenarios[name]), []
                for _ in scenarios:
                    numbers.append(possible(next(finished)[0]))
                    update(done := done + 1)
                number = self._observed.index.get_loc(name)
                log_eir = self._function(self._shared.places.log_eir[number])()[0]
                mean_age = np.median(self._function(self._shared.parameter("mean_age"))()[0])
                results = Results(log_eir, 0 * log_eir, np.stack(numbers, axis=1))
                label = partial(
                    labelled, results, self._periods[name], asked.edges_years, scenarios
                )
                if asked.against != EACH:
                    yield name, label(asked.against, mean_age)
                    continue
                for without in scenarios[1:]:
                    drawn = label(without, mean_age).sel(scenario=[COMMON_SCENARIO])
                    yield name, drawn.assign_coords(against=without)

    def notes(self) -> list[str]:
        """Return what a reader must know, once the results are made."""
        ends = self._observed["date_to"][self.names]
        found = [
            *self.tables.notes,
            *self._series.products.credits,
            f"The data end on {name_some(f'{day} ({name})' for name, day in ends.items())}. After "
            "that the free curve wanders back towards its usual level in them. In the scenario "
            "none, nothing is done but what the fitted table lists, so nets and sprays wear out.",
            "These are the community's true values. They leave out any cohort's own care, and the "
            "shifts by which a site's counts of cases and infections differ from the model's.",
            "Each estimate is a median with its 95% interval. That leaves out chance, and any "
            "uncertainty in the biology that the fit held fixed.",
        ]
        if any(name.startswith("without_") for each in self._scenarios.values() for name in each):
            found.append(
                "Without an intervention, the season and the free curve stay as they were fitted. "
                "What it averted thus rests on its published effect, as far as the data cannot "
                "tell that from the curve. Rounds overlap, so their parts need not add up."
            )
        for name, meaning in _SHIFTS.items():
            if name in self._fit.posterior:
                factors = self._medians(name).filter(self.names).transform("exp")
                listed = name_some(f"{factor:.2g} ({site})" for site, factor in factors.items())
                found += [f"{meaning} {listed}."] if len(factors) else []
        if "effect_error" in self._fit.posterior:
            found += [
                f"The data put {term} {abs(error):.1f} standard deviations "
                f"{'above' if error > 0 else 'below'} what was assumed. Check those rows."
                for term, error in self._medians("effect_error").items()
                if abs(error) > _SURPRISING_SDS and str(term).rpartition(", ")[0] in self.names
            ]
        return found

    def _medians(self, name: str) -> "pd.Series[float]":
        return self._fit.posterior[name].median(["chain", "draw"]).to_series()

    def _periods_of(self, site: str) -> tuple[list[str], list[str]]:
        asked = self._asked
        first, last = (date.fromisoformat(str(day)) for day in self._observed.loc[site])
        counted_from = asked.start or months_on(last.replace(day=1), 1)
        start, end = asked.start or first.replace(day=1), months_on(counted_from, 12 * asked.years)
        return periods_between(start, end, asked.months_a_period)

    def _plans(
        self, source: TableSource | None, products: Products, fitted: pd.DataFrame
    ) -> pd.DataFrame:
        """Return the rows that were not fitted: of the table given, or else of the fit's own."""
        if source is None:
            own = table_or_empty(self._fit.data, INTERVENTIONS.name)
            own = own[own["scenario"].ne("") & own["site"].isin(["", *self._observed.index])]
            source = own.reset_index(drop=True) if len(own) else None
        listed = known_sites(self._observed.index, "the fit")
        plans = with_cohorts(
            self.tables.read(source, INTERVENTIONS, products.spelling_step(), listed)
        )
        key = ["site", "scenario", "cohort", "date", "kind", "product"]
        is_new = ~plans[key].apply(tuple, axis=1).isin({*fitted[key].itertuples(False, None)})
        plans = plans[is_new.to_numpy(bool)] if len(plans) else plans
        ends = self._observed["date_to"]
        end = plans["site"].map(ends).fillna(ends[self.names].max())
        for row in plans.index[plans["scenario"].eq("") & (plans["date"] <= end)]:
            raise InputError(
                f"Row {row} of the interventions is dated {plans['date'][row]}, within the data, "
                "but the fit did not have it. Add it to the data and fit again; or name a "
                "scenario, to ask what it would have done."
            )
        if plans["cohort"].ne("").any():
            self.tables.notes.append("Left out the interventions that only a cohort receives.")
        return plans[plans["cohort"].eq("")]

    def _scenarios_of(
        self, site: str, fitted: pd.DataFrame, plans: pd.DataFrame
    ) -> dict[str, pd.DataFrame]:
        """Return the rows of each of a site's scenarios."""
        against, named = self._asked.against, [name for name in plans["scenario"].unique() if name]
        fitted = fitted[fitted["cohort"].eq("")]
        past, planned = of_site(site, fitted), of_site(site, plans)

        def joined(done: pd.DataFrame, scenario: str = "") -> pd.DataFrame:
            added = planned[planned["scenario"].isin(["", scenario])]
            return pd.concat([done, added], ignore_index=True)

        found = {COMMON_SCENARIO: joined(past)}
        if against == EACH and fitted[fitted["site"].isin(["", *self.names])].empty:
            raise InputError("No intervention was fitted at these sites, so none averted anything.")
        if against == EACH:
            return found | {name: joined(past[~out]) for name, out in _distinct(past).items()}
        found |= {name: joined(past, name) for name in named}
        if against is not None and against not in found:
            if against not in (known := _counterfactuals(fitted)):
                hint = suggest(against, [*found, EACH, *known])
                raise InputError(f"There is no scenario {against!r}. {hint}")
            found[against] = joined(past[~known[against][past.index]])
        elif against is not None and len(found) == 1:
            raise InputError(
                f"There is nothing to set against {against!r}. Give interventions that name "
                f"scenarios; or use --against {EACH}, for what each fitted one averted."
            )
        return found

    def _task(self, site: str, interventions: pd.DataFrame) -> partial[list[Floats]]:
        """Return a run of the EIR by period, and then each of `OUTCOMES` by (period, band)."""
        (firsts, lasts), edges = self._periods[site], self._asked.edges_years
        periods = pd.DataFrame({"site": site, "date_from": firsts, "date_to": lasts})
        by_band = periods.merge(
            pd.DataFrame({"age_from": edges[:-1], "age_to": edges[1:]}), "cross"
        )
        rows = [periods.assign(quantity="eir"), *(by_band.assign(quantity=x) for x in OUTCOMES)]
        return self._function(self._series.means(pd.concat(rows), interventions))

    def _function(self, output: Tensor) -> partial[list[Floats]]:
        variables, asked = self._shared.parameter, self._asked
        new = {name: each for name, each in variables.priors().items() if name not in self._draws}
        self._draws |= carried_over(
            variables.pymc, new, self._fit.posterior, asked.draws, asked.seed
        )
        values = list(self._draws.values())
        inputs = [variables(name) for name in self._draws]
        compiled = Compiled(inputs, [output], [each.shape[1:] for each in values])
        return partial(compiled.each, len(values[0]), *values)


def _counterfactuals(rows: pd.DataFrame) -> dict[str, "pd.Series[bool]"]:
    """Return the rows that each leaves out: all of them, those of a kind, or one day's of those."""
    found = {"without_any": rows["kind"].notna()}
    for kind, dates in rows.groupby("kind", sort=False)["date"]:
        found[f"without_{kind}"] = is_kind = rows["kind"].eq(kind)
        found |= {
            f"without_{kind}_{day}": is_kind & rows["date"].eq(day) for day in sorted({*dates})
        }
    return found


def _distinct(rows: pd.DataFrame) -> dict[str, "pd.Series[bool]"]:
    """Return the counterfactuals that leave something out, each under its most telling name."""
    by_rows = {tuple(out): (name, out) for name, out in _counterfactuals(rows).items() if out.any()}
    return dict(by_rows.values())


def _refuse_to_change_the_past(changes: Mapping[str, object], fitted_products: set[str]) -> None:
    for name in changes:
        found = owner_of(name)
        if found is None or found[0] == "species" or found[1] in fitted_products:
            raise InputError(
                f"The fit depends on {name}, so only a new fit can change it. Here you can set "
                "the numbers of products that the fitted interventions do not use."
            )

"""One site through time: its calendar, and the solver's run from its parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor, Tensors
from malariafit.biology.transmission.dynamics.conditions import Plan, breeding_capacity, conditions
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, USUAL_NODES, Grid
from malariafit.biology.transmission.dynamics.solver import RUN_IN_YEARS, Dynamics
from malariafit.biology.transmission.dynamics.timeline import Timeline, months_on
from malariafit.biology.transmission.quantities import OBSERVABLES, STATES
from malariafit.constants import DAYS_PER_YEAR
from malariafit.errors import InputError
from malariafit.likelihoods.families import sum_by
from malariafit.ops.elementary import exp
from malariafit.papers.griffin2014_dynamic import curves, drivers
from malariafit.papers.griffin2014_dynamic.products import CAMPAIGNS, Products, coverage_term
from malariafit.specification.options import Lookup
from malariafit.specification.settings import Settings, mechanisms_of

#: What can be asked of people, and of mosquitoes. `eir` is on the average adult. `catch` (bites a
#: night) and `measured_eir` are on one with no net, and `sporozoites` is the infectious share.
OF_PEOPLE = (*OBSERVABLES, *STATES)
OF_MOSQUITOES = ("eir", "measured_eir", "catch", "sporozoites")

# Infections follow breeding by months, so the free curve begins before the data do.
_LEAD_MONTHS = 6
_ROUNDING = 1e-9


class _Accuracy(NamedTuple):
    nodes: int
    refinement: int
    is_coarse: bool
    run_in_years: int


_ACCURACIES = {
    "coarse": _Accuracy(5, 1, True, 3),
    "usual": _Accuracy(USUAL_NODES, 1, False, RUN_IN_YEARS),
    "fine": _Accuracy(9, 2, False, RUN_IN_YEARS),
}


class Values(NamedTuple):
    """A site's parameters. `labelled` maps a name and some labels to a vector."""

    shared: Lookup
    labelled: Callable[[str, Sequence[str]], Tensor]
    log_eir: Tensor
    treated: Tensor


@dataclass(frozen=True)
class _Span:
    """The steps that reach some rows, and each row's window in steps."""

    timeline: Timeline
    steps: int
    starts: Floats
    ends: Floats


class Site:
    """A site's course, whose beginning is set by its data and whose end by what is asked.

    Parameters
    ----------
    first_observed
        The first day of any of its observations.
    interventions, seasons
        The rows that apply to it. Those interventions that name a scenario are only made room for.

    Attributes
    ----------
    first_day
        Before this it had the same season every year, and no intervention.
    """

    def __init__(
        self,
        name: str,
        model: Settings,
        products: Products,
        first_observed: date,
        interventions: pd.DataFrame,
        seasons: pd.DataFrame,
    ) -> None:
        self.name, self.interventions = name, interventions
        self._model, self._products, self._seasons = model, products, seasons
        self._curve_begins = months_on(first_observed.replace(day=1), -_LEAD_MONTHS)
        done = interventions["date"][interventions["scenario"] == ""]
        self.first_day = min([self._curve_begins, *map(date.fromisoformat, done)]).replace(day=1)
        self._accuracy = nodes, refinement, is_coarse, _ = _ACCURACIES[str(model.options["grid"])]
        self._grid = Grid(drivers.eligible_ages(interventions), nodes, refinement, is_coarse)
        self._species = [str(model.options["species"])]
        self._knot_months = int(model.options["knot_months"])

    def labels(self, last_day: str) -> dict[str, list[str]]:
        """Return the elements of each labelled parameter that `means` may read, up to a day."""
        span = self._span(pd.DataFrame({"date_from": [last_day], "date_to": last_day}))
        used = self._within(self.interventions, span)[["kind", "product"]].to_numpy()
        terms = [term for pair in used for term in self._products.uncertain_terms(*pair)]
        terms += [coverage_term(kind) for kind, _ in used if kind in CAMPAIGNS]
        return {
            "season": self._named(curves.SEASON_TERMS),
            "curve": self._knots(span),
            "effect_error": self._named(list(dict.fromkeys(terms))),
        }

    def means(self, values: Values, rows: pd.DataFrame, interventions: pd.DataFrame) -> Tensor:
        """Return each row's `quantity`, as a mean over its dates, ages and `cohort`."""
        span, rows = self._span(rows), rows.reset_index(drop=True)
        plans = self._within(interventions, span)
        has_own = rows["cohort"].isin(plans["cohort"]) & rows["quantity"].isin(OF_PEOPLE)
        rows = rows.assign(cohort=rows["cohort"].where(has_own, ""))
        dynamics, records = self._solved(values, span, plans, rows)

        results, order = [], []
        for (cohort, quantity), asked in rows.groupby(["cohort", "quantity"]):
            mean = partial(_window_means, span.starts[asked.index], span.ends[asked.index])
            record = records[str(cohort)]
            if quantity == "sporozoites":
                results.append(mean(record["measured_eir"]) / DAYS_PER_YEAR / mean(record["catch"]))
            elif quantity in OF_MOSQUITOES:
                results.append(mean(record[str(quantity)]))
            else:
                ages = asked[["age_from", "age_to"]].to_numpy(float)
                bands, band = np.unique(ages, axis=0, return_inverse=True)
                results.append(mean(dynamics.band_means(record[str(quantity)], *bands.T), band))
            order += asked.index.tolist()
        return pt.concatenate(results)[np.argsort(order)]

    def _solved(
        self, values: Values, span: _Span, plans: pd.DataFrame, rows: pd.DataFrame
    ) -> tuple[Dynamics, dict[str, Tensors]]:
        """Return the solver, and the records of the community ("") and of each cohort."""
        of_people = rows[rows["quantity"].isin(OF_PEOPLE)]
        outcomes = of_people.groupby("cohort")["quantity"].agg(lambda each: sorted(set(each)))
        dynamics = Dynamics(
            values.shared,
            mechanisms_of(self._model),
            self._grid,
            dict.fromkeys(self._species, 1.0),
            sorted({"clinical_incidence", *of_people["quantity"]}),
        )
        usual, actual = self._capacities(values, span)
        year, _, _ = self._conditions(values, Plan(), usual)
        start, _ = dynamics.periodic(
            values.log_eir, values.treated, year, self._accuracy.run_in_years
        )

        def under(cohort: str) -> tuple[Tensors, Tensor, Tensor]:
            plan = drivers.plan_of(
                _reaching(cohort, plans),
                span.timeline,
                self._products,
                values.shared,
                lambda term: values.labelled("effect_error", self._named([term]))[0],
            )
            return self._conditions(values, plan, actual)

        series, bitten, bitten_without_net = under("")
        _, community = dynamics.run(start, series, outcomes.get("", []))
        without_net = (bitten_without_net / bitten)[:, 0]
        trapped = {
            "measured_eir": DAYS_PER_YEAR * community["mosquito_bites"] * without_net,
            "catch": community["all_bites"] * without_net,
        }
        records: dict[str, Tensors] = {"": {**community, **trapped}}
        for cohort in outcomes.index.difference([""]):
            own, own_bitten, _ = under(cohort)
            bites = community["bites"] * (own_bitten / bitten)
            records[cohort] = dynamics.follow(start, own, bites, outcomes[cohort])
        return dynamics, records

    def _conditions(
        self, values: Values, plan: Plan, capacity: Tensor
    ) -> tuple[Tensors, Tensor, Tensor]:
        series = conditions(
            values.shared,
            self._grid,
            self._species,
            plan,
            values.treated,
            capacity,
            doomed_bites=self._model.options["doomed_bites"] == "counted",
            merged=True,
        )
        return series, series.pop("bitten"), series.pop("bitten_without_net")

    def _capacities(self, values: Values, span: _Span) -> tuple[Tensor, Tensor]:
        """Return the breeding capacity in each substep of a usual year, and of the run.

        It is in proportion to::

            rainfall * season * exp(free curve)
        """
        parameter, grid, count = values.shared, self._grid, span.steps * SUBSTEPS
        usual_rain, rain = drivers.rainfall(self._seasons, span.timeline, grid)
        season = curves.season(
            values.labelled("season", self._named(curves.SEASON_TERMS)),
            parameter("season_sd_given_rain" if len(self._seasons) else "season_sd"),
            span.timeline.calendar(grid)[2][: len(usual_rain)],
        )
        by_rain = partial(
            breeding_capacity, usual_year=usual_rain, floor=parameter("rainfall_floor")
        )
        usual = by_rain(pt.as_tensor_variable(usual_rain)) * season
        scale = len(usual_rain) / usual.sum()

        knots = curves.wandering(
            values.labelled("curve", self._knots(span)),
            values.labelled("curve_sd", [self.name])[0],
            values.labelled("curve_memory", [self.name])[0] * (12 / self._knot_months),
        )
        free = exp(curves.smoothed(knots, self._intervals(span)))
        repeated = (scale * season)[np.arange(count) % len(usual_rain)]
        return scale * usual, by_rain(pt.as_tensor_variable(rain[:count])) * repeated * free

    def _span(self, rows: pd.DataFrame) -> _Span:
        """A window shorter than a step is widened to one, which interpolates between two."""
        firsts = [date.fromisoformat(day) for day in rows["date_from"]]
        afters = [date.fromisoformat(day) + timedelta(1) for day in rows["date_to"]]
        if min(firsts) < self.first_day:
            raise InputError(f"The fit of {self.name} begins on {self.first_day}, and no sooner.")
        timeline = Timeline(self.first_day, 0, max(afters).year - self.first_day.year + 2)
        starts, ends = (timeline.days_of(each) / self._grid.step_days for each in (firsts, afters))
        widening = np.maximum(1 - (ends - starts), 0) / 2
        starts, ends = np.maximum(starts - widening, 0), ends + widening
        return _Span(timeline, math.ceil(ends.max() - _ROUNDING), starts, ends)

    def _within(self, interventions: pd.DataFrame, span: _Span) -> pd.DataFrame:
        """Return the rows that take effect before the last step ends."""
        days = [date.fromisoformat(day) for day in interventions["date"]]
        if days and min(days) < self.first_day:
            raise InputError(
                f"An intervention is dated {min(days)}, but the fit of {self.name} begins on "
                f"{self.first_day}. Add it to the data, and fit again."
            )
        in_steps = span.timeline.days_of(days) / self._grid.step_days
        return interventions[in_steps < span.steps - _ROUNDING]

    def _intervals(self, span: _Span) -> Floats:
        """Return the middle of each substep, in intervals between knots since the curve began."""
        days = self._grid.substep_starts_days(span.steps) + self._grid.step_days / SUBSTEPS / 2
        since_days = days - span.timeline.days_of([self._curve_begins])
        return np.asarray(since_days / DAYS_PER_YEAR * 12 / self._knot_months)

    def _knots(self, span: _Span) -> list[str]:
        """Each is named after the month in which it counts most."""
        count = curves.knots_needed(self._intervals(span))
        months = ((np.arange(count) + 1.5) * self._knot_months).astype(int).tolist()
        return self._named([f"{months_on(self._curve_begins, n):%Y-%m}" for n in months])

    def _named(self, terms: Sequence[str]) -> list[str]:
        return [f"{self.name}, {term}" for term in terms]


def _reaching(cohort: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the community's rows with a cohort's own. Its own treatment replaces all later."""
    is_own, is_treatment = rows["cohort"].eq(cohort), rows["kind"].eq("treatment")
    own_from = min(rows["date"][is_own & is_treatment], default="9999")
    is_replaced = is_treatment & (rows["date"] >= own_from)
    return drivers.in_order(rows[is_own | (rows["cohort"].eq("") & ~is_replaced)])


def _window_means(
    starts: Floats, ends: Floats, record: Tensor, column: Indices | None = None
) -> Tensor:
    """Return the mean of a record by step, or of one of its columns, between each pair of times."""
    firsts = np.floor(starts + _ROUNDING).astype(np.int64)
    counts = np.ceil(ends - _ROUNDING).astype(np.int64) - firsts
    row = np.repeat(np.arange(len(starts)), counts)
    step = firsts[row] + np.arange(len(row)) - (np.cumsum(counts) - counts)[row]
    overlap = np.minimum(ends[row], step + 1) - np.maximum(starts[row], step)
    chosen = record[step] if column is None else record[step, column[row]]
    return sum_by(chosen * (overlap / (ends - starts)[row]), row)

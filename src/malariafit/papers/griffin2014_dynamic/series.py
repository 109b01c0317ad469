"""Every site of a model and its data, run at once, and the model's means over any of its rows."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.biology.transmission.dynamics.effects import Effects
from malariafit.biology.transmission.outcomes import Course
from malariafit.errors import InputError, ModelError, suggest
from malariafit.inference.posterior import element_names
from malariafit.inference.structure import Strength, Structure, Wandering
from malariafit.likelihoods.families import sum_by
from malariafit.papers.griffin2014_dynamic import curves, offsets
from malariafit.papers.griffin2014_dynamic.history import History
from malariafit.papers.griffin2014_dynamic.tables import cohorts_in, observed_rows, with_cohorts
from malariafit.papers.shared import Shared
from malariafit.simulation import products
from malariafit.simulation.calendar import MONTH_DAYS, Span, date_of, day_after, day_of, widened
from malariafit.simulation.interventions import KINDS
from malariafit.simulation.interventions.kind import NEARLY_ALL, Row, strength_term
from malariafit.simulation.layout import Layout, stacked
from malariafit.simulation.products import NAMED_EFFECT
from malariafit.simulation.seasons import breeding, yearly_mean
from malariafit.simulation.simulator import Places, Simulator
from malariafit.specification.priors import Prior
from malariafit.specification.settings import declaration

_TYPICAL_COVERAGE_SD = 0.7  # it only guides the samplers
_days, _days_after = np.vectorize(cache(day_of)), np.vectorize(cache(day_after))


class Series:
    """The model through time over a `Shared`'s variables, for data that are `completed`.

    Parameters
    ----------
    quantities
        The outcomes and records that `mean` will be asked for.
    """

    def __init__(self, shared: Shared, quantities: Sequence[str]) -> None:
        self.shared, self._history = shared, History(shared.model, shared.data)
        history, self._form = self._history, self._history.form(quantities)
        shared.parameter.settings |= history.products.settings
        self._names, seasons = list(history.sites), pd.Series(history.seasons)
        #: The sites that share their season with another.
        self.sharing = seasons.index[seasons.duplicated(keep=False)]
        rows, grid = observed_rows(shared.data), self._form.grid
        _, ends = widened(_days(rows["date_from"]), _days_after(rows["date_to"]), grid)
        end_days = pd.Series(ends).groupby(rows["site"].to_numpy()).max()
        self._spans = {
            x: Span.reaching(history.first_months[x], end_days[x], grid) for x in self._names
        }
        self._length = max(span.steps for span in self._spans.values())

        community = [(name, "") for name in self._names]
        cohorts = [
            (site, cohort)
            for site, cohort in sorted(cohorts_in(shared.data))
            if any(each.cohort == cohort for each in history.plans.of_site(site))
        ]
        self._plans = {pair: self._plan(*pair) for pair in (*community, *cohorts)}
        self._require_factors_used()
        self._declare_errors()
        shared.notes += history.products.credits(row for x in self._plans.values() for row in x)

        last_months = {name: int(end_days[name] // MONTH_DAYS) for name in self._names}
        shared.doubts.append(partial(offsets.doubts, history, last_months))

        simulator = self._simulator(np.arange(len(community)))
        self._people = simulator.people
        usual, actual = self._capacities()
        start = simulator.periodic(usual)
        _, course = simulator.advance(
            start, self._effects(simulator, community), actual, self._steps(community)
        )
        self._courses: list[tuple[list[tuple[str, str]], Course]] = [(community, course)]
        if cohorts:
            at = np.array([self._names.index(site) for site, _ in cohorts])
            simulator, start = self._simulator(at), {name: each[at] for name, each in start.items()}
            effects = self._effects(simulator, cohorts)
            course = simulator.follow(
                start, effects, course.of("exposure")[at], self._steps(cohorts)
            )
            self._courses.append((cohorts, course))

    def mean(self, quantity: "str | pd.Series[str]", rows: pd.DataFrame) -> Tensor:
        """Return the model's own value for each row, whatever a study would find of it.

        Rows have a `site`, and ISO days `date_from` and `date_to`, both included. Those of people
        also have `age_from` and `age_to`, and may have a `cohort`.
        """
        rows = with_cohorts(rows).assign(quantity=quantity).reset_index(drop=True)
        places = {
            pair: (n, at) for n, (x, _) in enumerate(self._courses) for at, pair in enumerate(x)
        }
        pairs = zip(rows["site"], rows["cohort"], strict=True)
        rows[["course", "at"]] = [places.get(pair) or places[pair[0], ""] for pair in pairs]
        results, order = [], []
        for (course, name), asked in rows.groupby(["course", "quantity"]):
            results.append(self._means(self._courses[int(str(course))][1].of(str(name)), asked))
            order += asked.index.tolist()
        return pt.concatenate(results)[np.argsort(order)]

    def _means(self, record: Tensor, rows: pd.DataFrame) -> Tensor:
        """Return means of a record by (site, age class or 1, step)."""
        column, grid = rows["at"].to_numpy(), self._form.grid
        if record.type.shape[1] > 1:
            site = self.shared.site_numbers(rows)
            keys = np.c_[column, site, rows[["age_from", "age_to"]]]
            bands, column = np.unique(keys, axis=0, return_inverse=True)
            at, site = bands[:, :2].T.astype(np.int64)
            weights = grid.ages.band_means(self._people[site], *bands[:, 2:].T)
            record = (weights[..., None] * record[at]).sum(axis=1, keepdims=True)

        spans = [self._spans[site] for site in rows["site"]]
        first_days, end_days = np.transpose([(span.first_day, span.end_day) for span in spans])
        from_days, to_days = widened(_days(rows["date_from"]), _days_after(rows["date_to"]), grid)
        for at in np.flatnonzero((to_days <= first_days) | (to_days > end_days + 1e-6))[:1]:
            raise InputError(
                f"The model of {rows['site'].iloc[at]} runs from {date_of(first_days[at])} to its "
                f"last observation, and {rows['date_to'].iloc[at]} is outside that. Use `project`."
            )
        row, step, weight = Span(0, self._length, grid).overlaps(
            from_days - first_days, to_days - first_days
        )
        return sum_by(record[column[row], 0, step] * weight, row)

    def _plan(self, site: str, cohort: str) -> list[Row]:
        rows = self._history.plans.rows(site, cohort=cohort)
        return [row for row in rows if row.day < self._spans[site].end_day]

    def _require_factors_used(self) -> None:
        model, history = self.shared.model, self._history
        used = history.products.require_factors(each.row for each in history.plans.entries)
        for name in model.priors.keys() - used:
            if declaration(model, name).meaning == NAMED_EFFECT:
                raise ModelError(
                    f"There is no parameter {name!r}, and no intervention has it as its factor. "
                    + suggest(name, [*used, *(x for x in model.priors if x != name)])
                )

    def _declare_errors(self) -> None:
        """Sites that share a curve also share the errors of products and of coverages."""
        history, self._terms = self._history, dict[str, dict[str, str]]()
        for (site, _), rows in self._plans.items():
            terms = history.products.terms(rows)
            labels = history.curves[site].named(list(terms.values()))
            self._terms.setdefault(site, {}).update(zip(terms, labels, strict=True))
        labels = list(
            dict.fromkeys(label for each in self._terms.values() for label in each.values())
        )
        if labels:
            self.shared.parameter.declare("effect_error", labels)

    def _strengths(self) -> dict[str, Strength]:
        """Return a typical round for each strength, in which the larger rounds count for more."""
        coverage_sd, listed = self.shared.parameter.settings["coverage_sd"], defaultdict(list)
        for (site, _), rows in self._plans.items():
            for row in rows:
                label = self._terms[site].get(strength_term(row.kind))
                if label and KINDS[row.kind].has_plateau and row.coverage > 0:
                    listed[element_names("effect_error", [label])[0]].append(row.coverage)
        exponent = 2 * (_TYPICAL_COVERAGE_SD if isinstance(coverage_sd, Prior) else coverage_sd)
        typical = {name: min(np.average(x, weights=x), NEARLY_ALL) for name, x in listed.items()}
        return {name: Strength(x / (1 - x), exponent) for name, x in typical.items()}

    def _effects(self, simulator: Simulator, pairs: Sequence[tuple[str, str]]) -> Effects:
        history, plans = self._history, [(self._plans[x], self._spans[x[0]]) for x in pairs]
        layout = Layout(
            [(rows, [span]) for rows, span in plans],
            history.products,
            history.species,
            self._length,
        )
        arrays = stacked([layout.arrays(rows, span) for rows, span in plans])

        def deviate(term: str) -> Tensor:
            labels = [
                [self._terms[site][term]] if term in self._terms[site] else [] for site, _ in pairs
            ]
            return self._labelled("effect_error", labels)[:, 0] if any(labels) else 0.0

        return simulator.effects(layout.rooms, arrays, deviate, self._length)

    def _steps(self, pairs: Sequence[tuple[str, str]]) -> Floats:
        return np.array([self._spans[site].steps for site, _ in pairs], dtype=float)

    def _simulator(self, at: Indices) -> Simulator:
        places, sites = self.shared.places, [self._history.sites[self._names[n]] for n in at]
        chosen = Places(
            log_eir=places.log_eir[at],
            treated=places.treated[places.group[at]],
            imported=pt.as_tensor([site.imported for site in sites], dtype="float64"),
            species=np.array([site.species for site in sites]),
            people=pt.as_tensor([site.people(self._form.grid) for site in sites], dtype="float64"),
        )
        return Simulator(self._form, self._parameter, chosen, for_gradient=True)

    def _capacities(self) -> tuple[Tensor, Tensor]:
        """Return breeding capacity in a usual year and in the run, by (site, substep, step)."""
        history, declare = self._history, self.shared.parameter.declare
        own = [history.curves[name] for name in self._names]
        distinct = list(dict.fromkeys(own))
        at, names = np.array([distinct.index(each) for each in own]), [x.name for x in distinct]
        spans = [self._spans[name] for name in self._names]
        seasons = [curves.season_labels(history.seasons[name]) for name in self._names]
        knots = [
            x.knots([span for span, y in zip(spans, own, strict=True) if y == x]) for x in distinct
        ]
        for name, labels in ("season", seasons), ("curve", knots):
            declare(name, list(dict.fromkeys(label for each in labels for label in each)))
        every_site = list(self.shared.parameter.positions("log_eir"))
        for name in "curve_sd", "curve_memory":
            declare(name, names, dimension="site" if names == every_site else "curve_group")
        structure = Structure(
            self._names, list(map(_wandering, distinct, knots)), self._strengths()
        )
        self.shared.structure = self.shared.structure or structure

        spread = pt.stack([self._parameter(history.season_sd(name)) for name in self._names])
        deviates = self._labelled("season", seasons) * spread[:, None]
        shapes = np.array([curves.season_waves(span.year().days_of_year()) for span in spans])
        season = (deviates[..., None, None] * shapes).sum(axis=1)
        wandered = curves.wandering(
            self._labelled("curve", knots),
            self._parameter("curve_sd"),
            self._parameter("curve_memory")
            * np.array([12 / each.knot_months for each in distinct]),
        )
        whole = [span._replace(steps=self._length) for span in spans]
        places, weights = map(np.array, zip(*map(curves.Curve.spline, own, whole), strict=True))
        places = np.minimum(places, wandered.type.shape[1] - 1)  # beyond a site's own steps
        curve = (wandered[at[:, None, None, None], places] * weights).sum(axis=1)

        rains = [history.sites[name].rainfall for name in self._names]
        by_rain = partial(breeding, floor=self._parameter("rainfall_floor"))
        usual = by_rain(
            np.array([x.in_usual_year(y) for x, y in zip(rains, spans, strict=True)]),
            log_factor=season,
        )
        repeated = season[..., np.arange(self._length) % self._form.grid.steps_a_year]
        actual = by_rain(
            np.array([x.over(y) for x, y in zip(rains, whole, strict=True)]),
            log_factor=repeated + curve,
        )
        return usual / yearly_mean(usual), actual / yearly_mean(usual)

    def _parameter(self, name: str) -> Tensor:
        if name not in self.shared.parameter.settings and products.declared(name):
            return pt.constant(products.default(name), dtype="float64")
        return self.shared.parameter(name)

    def _labelled(self, name: str, labels: Sequence[Sequence[str]]) -> Tensor:
        """Return a row of a parameter's elements for each list of labels, padded with zeros."""
        place: Mapping[str, int] = self.shared.parameter.positions(name)
        chosen = np.full((len(labels), max(map(len, labels))), len(place))
        for row, own in zip(chosen, labels, strict=True):
            row[: len(own)] = [place[label] for label in own]
        return pt.concatenate([self.shared.parameter(name), np.zeros(1)])[chosen]


def _wandering(curve: curves.Curve, knots: Sequence[str]) -> Wandering:
    spread, memory = (element_names(x, [curve.name])[0] for x in ("curve_sd", "curve_memory"))
    return Wandering(element_names("curve", knots), spread, memory, 12 / curve.knot_months)

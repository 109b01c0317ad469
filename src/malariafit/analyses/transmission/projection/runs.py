"""A site's scenarios as plain functions of numbers, which any thread or worker can run.

A run is three programs: its start, its conditions, and the years themselves. Sites and scenarios
share each of those wherever they can.
"""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from malariafit.analyses.transmission.projection.numbers import Numbers
from malariafit.analyses.transmission.projection.places import Place
from malariafit.arrays import Floats, Tensor, Tensors
from malariafit.biology.transmission.dynamics.conditions import (
    Plan,
    breeding_capacity,
    conditions,
    rainfall_by_harmonics,
)
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, Grid
from malariafit.biology.transmission.dynamics.solver import Dynamics, Start
from malariafit.biology.transmission.dynamics.timeline import Timeline
from malariafit.papers.griffin2014_dynamic.drivers import eligible_ages, in_order, plan_of, rainfall
from malariafit.programs.functions import Compiled
from malariafit.specification.options import Lookup, Mechanism, Symbols

type Draw = Mapping[Hashable, float]  # by the parameter's name

OUTCOMES = ("microscopy", "clinical_incidence", "severe_incidence")
_MOST_STAGES_KEPT = 48  # each holds a megabyte or so
_PREVALENCE_AGES = np.array([2.0]), np.array([10.0])
_PLAN_COLUMNS = [
    "date",
    "kind",
    "product",
    "coverage",
    "resistance",
    "age_from",
    "age_to",
    "factor",
]


class Stage:
    """A graph as a program, from vectors and a draw to its named outputs, end to end.

    Parameters
    ----------
    build
        Maps the parameters, and the tensors of each input, to the outputs.
    inputs
        The shapes in each input vector, as an earlier stage's `shapes` gives them.
    """

    def __init__(
        self,
        numbers: Numbers,
        build: Callable[..., Tensors],
        *inputs: Mapping[str, tuple[int, ...]],
    ) -> None:
        varying = Symbols()
        given = [{name: pt.tensor(shape=shape) for name, shape in each.items()} for each in inputs]
        outputs = build(numbers.lookup(varying), *given)
        tensors = [tensor for each in given for tensor in each.values()]
        self._program = Compiled([*tensors, *varying.values()], list(outputs.values())).program
        self._program(np.empty((0, self._program.input_size)))  # loads its kernels in this thread
        self._names = list(varying)
        self.shapes = {name: each.type.shape for name, each in outputs.items()}

    def __call__(self, draw: Draw, *vectors: Floats | Sequence[float]) -> Floats:
        row = np.concatenate([*vectors, [draw[name] for name in self._names]])
        return self._program(row[None]).ravel()


class Run(NamedTuple):
    """Conditions, from (treated, rainfall), and what follows from them and a start."""

    conditions: Stage
    years: Stage


class Runs(NamedTuple):
    """All that is needed to project one site.

    Attributes
    ----------
    start
        From (log EIR, treated) and the rainfall. Its last number is how far it is from settled.
    history
        Gives the prevalence on the start date, if that is to be matched.
    scenarios
        Each gives the EIR by period, and then each of `OUTCOMES` by (period, band).
    """

    rainfall: Floats
    start: Stage
    history: Run | None
    scenarios: Sequence[Run]


@dataclass(frozen=True)
class Request:
    """What is asked of every site."""

    start: date
    years: int
    months_a_period: int
    edges_years: Floats
    species: Mapping[str, float]
    harmonics: Floats | None
    nodes: int
    refinement: int
    doomed_bites: bool
    is_run_in: bool


class Builder:
    """Makes each site's `Runs`, and keeps the latest stages for other sites that need them."""

    def __init__(
        self, request: Request, numbers: Numbers, mechanisms: Mapping[str, Mechanism]
    ) -> None:
        self._request, self._numbers, self._mechanisms = request, numbers, mechanisms
        self._stages: dict[Hashable, Stage] = {}

    def read_parameters(self, places: Sequence[Place], scenarios: Sequence[str]) -> None:
        """Read every number that any site will need, so that a fault in one is found now."""
        self.runs(places[0], scenarios)
        rows = pd.concat([place.interventions for place in places])
        timeline = Timeline(self._request.start, 0, self._request.years)
        used = rows[rows["date"] < timeline.end.isoformat()].sort_values("resistance")
        examples = used.drop_duplicates(["kind", "product"], keep="last")
        plan_of(examples, timeline, self._numbers, self._numbers.lookup(Symbols()))

    def runs(self, place: Place, scenarios: Sequence[str]) -> Runs:
        request, rows = self._request, place.interventions
        dated_years = place.seasons["year"].dropna()
        firsts = [request.start, *map(date.fromisoformat, rows["date"])]
        firsts += [date(int(dated_years.min()), 1, 1)] if len(dated_years) else []
        timeline = Timeline.reaching(min(firsts), request.start, request.years)
        rows = rows[rows["date"] < timeline.end.isoformat()]
        breaks = (*eligible_ages(rows), *request.edges_years)
        grid = Grid(tuple(map(float, breaks)), request.nodes, request.refinement)

        rain = self._rainfall(place.seasons, timeline, grid)
        start = self._start(grid, len(rain), is_seasonal=bool(np.ptp(rain)))
        past_steps = timeline.history_years * grid.steps_a_year
        history = None
        if place.origin.prevalence is not None:
            past = rows[rows["date"] < request.start.isoformat()]
            before = self._conditions(past, timeline, grid, max(past_steps, 1))
            history = Run(before, self._prevalence(grid, start, before, past_steps))
        runs = []
        for scenario in scenarios:
            plan = rows[rows["scenario"].isin(["", scenario])]
            steps = past_steps + request.years * grid.steps_a_year
            series = self._conditions(plan, timeline, grid, steps)
            runs.append(Run(series, self._outcomes(grid, start, series, past_steps)))
        return Runs(rain, start, history, runs)

    def _stage(
        self, key: Hashable, build: Callable[..., Tensors], *inputs: Mapping[str, tuple[int, ...]]
    ) -> Stage:
        key = (key, *(tuple(each.items()) for each in inputs))
        stage = self._stages.pop(key, None) or Stage(self._numbers, build, *inputs)
        self._stages[key] = stage  # as the latest used
        if len(self._stages) > _MOST_STAGES_KEPT:
            del self._stages[next(iter(self._stages))]
        return stage

    def _dynamics(self, parameter: Lookup, grid: Grid) -> Dynamics:
        species = self._request.species
        return Dynamics(parameter, self._mechanisms, grid, species, OUTCOMES, checkpoints=False)

    def _rainfall(self, rows: pd.DataFrame, timeline: Timeline, grid: Grid) -> Floats:
        """Return R in each substep of a usual year, and then of the whole timeline."""
        if self._request.harmonics is None:
            return np.concatenate(rainfall(rows, timeline, grid))
        series = rainfall_by_harmonics(self._request.harmonics, timeline.calendar(grid)[2])
        return np.concatenate([series[: grid.steps_a_year * SUBSTEPS], series])

    def _start(self, grid: Grid, rainfall_size: int, *, is_seasonal: bool) -> Stage:
        is_periodic = is_seasonal and self._request.is_run_in

        def build(parameter: Lookup, site: Tensors, rain: Tensors) -> Tensors:
            dynamics = self._dynamics(parameter, grid)
            if is_periodic:
                usual, _ = _capacities(parameter, rain, grid)
                species = list(self._request.species)
                year = conditions(parameter, grid, species, Plan(), site["treated"], usual)
                start, unsettled = dynamics.periodic(site["log_eir"], site["treated"], year)
            else:
                start, unsettled = dynamics.steady(site["log_eir"], site["treated"]), pt.zeros(())
            rest = {"abundance": start.abundance, "usual_bites": start.usual_bites}
            return {**start.state, **rest, "unsettled": unsettled}

        site = {"log_eir": (), "treated": ()}
        return self._stage(("start", grid, is_periodic), build, site, {"rain": (rainfall_size,)})

    def _conditions(self, rows: pd.DataFrame, timeline: Timeline, grid: Grid, steps: int) -> Stage:
        rows = in_order(rows)

        def build(parameter: Lookup, site: Tensors, rain: Tensors) -> Tensors:
            _, capacity = _capacities(parameter, rain, grid)
            return conditions(
                parameter,
                grid,
                list(self._request.species),
                plan_of(rows, timeline, self._numbers, parameter),
                site["treated"],
                capacity[: steps * SUBSTEPS],
                doomed_bites=self._request.doomed_bites,
            )

        size = (1 + timeline.history_years + timeline.years) * grid.steps_a_year * SUBSTEPS
        key = ("conditions", rows[_PLAN_COLUMNS].to_csv(index=False), timeline, grid, steps)
        return self._stage(key, build, {"treated": ()}, {"rain": (size,)})

    def _prevalence(self, grid: Grid, start: Stage, history: Stage, steps: int) -> Stage:
        def build(parameter: Lookup, first: Tensors, series: Tensors) -> Tensors:
            dynamics, begun = self._dynamics(parameter, grid), _as_start(first)
            state = dynamics.run(begun, series)[0] if steps else begun.state
            last = {name: each[-1] for name, each in series.items()}
            by_age = dynamics.at_once("microscopy", state, last)
            return {"prevalence": dynamics.band_means(by_age[None], *_PREVALENCE_AGES)}

        return self._stage(("prevalence", grid, steps), build, start.shapes, history.shapes)

    def _outcomes(self, grid: Grid, start: Stage, series: Stage, past_steps: int) -> Stage:
        edges = self._request.edges_years
        steps_a_period = self._request.months_a_period * grid.steps_a_month

        def by_period(record: Tensor) -> Tensor:
            steps, *rest = record.type.shape
            shape = ((steps - past_steps) // steps_a_period, steps_a_period, math.prod(rest))
            return record[past_steps:].reshape(shape).sum(axis=1) / steps_a_period

        def build(parameter: Lookup, first: Tensors, series: Tensors) -> Tensors:
            dynamics = self._dynamics(parameter, grid)
            _, records = dynamics.run(_as_start(first), series)
            return {"eir": by_period(records["eir"])} | {
                name: dynamics.band_means(by_period(records[name]), edges[:-1], edges[1:])
                for name in OUTCOMES
            }

        return self._stage(("outcomes", grid, past_steps), build, start.shapes, series.shapes)


def _capacities(parameter: Lookup, rain: Tensors, grid: Grid) -> tuple[Tensor, Tensor]:
    """Return the breeding capacity in a usual year, and through the timeline."""
    year = grid.steps_a_year * SUBSTEPS
    capacity = breeding_capacity(rain["rain"], rain["rain"][:year], parameter("rainfall_floor"))
    return capacity[:year], capacity[year:]


def _as_start(tensors: Tensors) -> Start:
    state = dict(tensors)
    del state["unsettled"]
    return Start(state, state.pop("abundance"), state.pop("usual_bites"))

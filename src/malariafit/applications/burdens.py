"""`burden`: cases by region and age, from a map of prevalence and population."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from malariafit.applications import arguments
from malariafit.applications.ensembles import Ensemble, Measure, PosteriorLike, Values
from malariafit.errors import DataError, InputError, one_of
from malariafit.inference.posterior import MEDIAN_AND_INTERVAL
from malariafit.maps.cells import NO_REGION, Block, Map
from malariafit.maps.gridded import read_grids
from malariafit.maps.grids import GridSource, is_grid
from malariafit.maps.listed import read_table
from malariafit.ops.kernel import Floats
from malariafit.papers.griffin2014.diagnostics import DETECTION_PARAMETERS
from malariafit.parallel import Workers, workers_at
from malariafit.progress import Progress

EVERY_REGION = "(all)"
# The paper takes any higher prevalence as this, since it needs an implausible EIR.
_MOST_PREVALENCE = 0.8
# Even in the square root, as incidence bends most where prevalence is low.
_PREVALENCES = _MOST_PREVALENCE * np.linspace(0, 1, 161) ** 2
_LOG_EIRS = np.arange(-14, 12, 0.5)
_FINE_LOG_EIRS = np.linspace(_LOG_EIRS[0], _LOG_EIRS[-1], 1021)
_AGE_STEPS = 128
_QUANTITIES = {"cases": "clinical_incidence", "severe_cases": "severe_incidence"}
_MOST_TOTALS = 250_000_000
_REGIONS_AT_ONCE = 200
_FEW_LAYERS = 20
_MEANING = (
    "Each estimate is a median with its 95% interval, for one year. Shares are of the region's "
    "cases at all the ages shown. Rows of totals are included, since intervals do not add up."
)


def burden(
    map: GridSource | pd.DataFrame,
    *,
    population: GridSource | None = None,
    regions: GridSource | None = None,
    percent: bool = False,
    posterior: PosteriorLike = None,
    treated: ArrayLike = 0.4,
    detection: str | Sequence[str] = "daily",
    ages: ArrayLike = arguments.USUAL_AGES,
    population_shares: ArrayLike | None = None,
    values: Values | None = None,
    draws: int = 1000,
    seed: int = 0,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Return yearly cases and severe cases by region and age, with 95% intervals.

    Each cell has the EIR that gives its prevalence. docs/burden.md has the formats and columns.

    Parameters
    ----------
    map
        Prevalence by microscopy at ages 2 to 10, as point values or draws: a table, NetCDF,
        GeoTIFF or an xarray object.
    population, regions
        Grids on the same cells, if the map does not hold them. For a table, `regions` is the
        header of the column to add up by, if that is not "region".
    percent
        Whether prevalence runs from 0 to 100.
    posterior, values, draws, seed, scheduler
        As for `calibrate`.
    treated
        The share of clinical cases that is treated effectively. It may be a list.
    detection : {"daily", "weekly", "passive"}
        How cases are found. It may be a list, and does not change severe cases.
    ages
        The edges of the age bands, in years.
    population_shares
        The share of the people in each band. By default it is the model's.
    """
    shown, fractions = Progress(progress), arguments.treated_fractions(treated)
    methods, bands = _methods(detection), list(pairwise(arguments.age_edges(ages)))
    shares = None if population_shares is None else _shares(population_shares, len(bands))
    ensemble = Ensemble.of(posterior, draws, seed)
    finer = {"age_steps": max(int(ensemble.model.options["age_steps"]), _AGE_STEPS)}
    is_converged = ensemble.model.options["scheme"] == "converged"
    ensemble.change(values or {}, ["r_W", "r_P"], **(finer if is_converged else {}))

    with workers_at(scheduler, shown) as workers:
        with shown.task("Reading the map"):
            if is_grid(map):
                assert not isinstance(map, pd.DataFrame)
                places = read_grids(
                    map, population, regions, percent=percent, most_layers=draws, workers=workers
                )
            elif population is not None or is_grid(regions):
                raise InputError("A table holds its population and regions, as columns. Add them.")
            else:
                column = None if regions is None else str(regions)
                places = read_table(map, column, percent=percent, most_layers=draws)
        # Each draw of the map goes with one of the biology, and the shorter list is gone round.
        pairs = np.arange(max(ensemble.count, len(places.layer_names)))
        _require_room(len(places.census) * len(pairs) * len(fractions) * len(bands) * 2)
        rates = _Rates.of(ensemble, fractions, bands, shares, shown)
        biology = pairs % ensemble.count
        totals, capped = _totals(places, rates.per_positive[biology], workers, shown)

    found = {m: ensemble[name][biology] if name else 1.0 for m, name in methods.items()}
    table = _summary(places.census["covered"], totals, fractions, found, bands, rates.shares)
    notes = [*places.notes, *_remarks(places, capped, shares is None), *ensemble.notes, _MEANING]
    return arguments.with_notes(table, *notes, simulated=places.simulated or ensemble.simulated)


def _methods(detection: str | Sequence[str]) -> dict[str, str | None]:
    names = [detection] if isinstance(detection, str) else list(detection)
    valid = DETECTION_PARAMETERS
    return {name: valid[one_of("detection", name, valid)] for name in names or [""]}


def _shares(values: ArrayLike, bands: int) -> Floats:
    shares = arguments.numbers("population_shares", values, 0, 1, " (a share: 17% is 0.17)")
    if len(shares) != bands or not 0 < shares.sum() < 1.005:
        raise InputError(
            f"population_shares must have one share for each of the {bands} age bands, adding up "
            f"to at most 1. It has {len(shares)}, adding up to {shares.sum():g}."
        )
    return shares


def _require_room(totals: int) -> None:
    if totals > _MOST_TOTALS:
        raise InputError(
            f"The totals of every region in every draw would take {totals * 8 / 1e9:.1f} GB. Use "
            "fewer regions, draws, age bands or treated fractions at a time."
        )


@dataclass(frozen=True)
class _Rates:
    """Cases in each band for each person of any age, over prevalence, which stays smooth at 0."""

    per_positive: Floats  # (draw, prevalence, treated, quantity, band)
    shares: Floats

    @classmethod
    def of(
        cls,
        ensemble: Ensemble,
        fractions: Floats,
        bands: Sequence[tuple[float, float]],
        given_shares: Floats | None,
        progress: Progress,
    ) -> "_Rates":
        names = ("population_share", *_QUANTITIES.values())
        measures = [Measure("microscopy", 2, 10), *(Measure(n, *b) for n in names for b in bands)]
        rates, shares, reached = [], [], []
        for some in ensemble.solutions(measures, fractions, _LOG_EIRS, progress):
            for prevalence, *others in some:
                people, *incidences = np.split(np.array(others), len(names))
                shares.append(people[:, 0, 0] if given_shares is None else given_shares)
                cases = np.moveaxis(incidences * shares[-1][:, None, None], (2, 3), (0, 1))
                by_treated = [_by_prevalence(*pair) for pair in zip(prevalence, cases, strict=True)]
                rates.append(np.stack(by_treated, axis=1))
                reached.append(prevalence.max(axis=1).min())
        if min(reached) < _MOST_PREVALENCE:
            ensemble.notes.append(
                f"In {np.mean(np.less(reached, _MOST_PREVALENCE)):.1%} of the draws no EIR gives a "
                f"prevalence of {_MOST_PREVALENCE:g} (in one, none above {min(reached):.2f}). A "
                "cell beyond a draw's reach gets the EIR that comes nearest."
            )
        return cls(np.stack(rates), np.mean(shares, axis=0))


def _by_prevalence(prevalence: Floats, cases: Floats) -> Floats:
    """Turn cases by EIR into cases over prevalence, at the lowest EIR that gives each."""
    curve = np.maximum.accumulate(CubicSpline(_LOG_EIRS, np.log(prevalence))(_FINE_LOG_EIRS))
    rising = np.diff(curve, prepend=-np.inf) > 0
    wanted = np.maximum(_PREVALENCES, prevalence[0])
    log_eir = np.interp(np.log(wanted), curve[rising], _FINE_LOG_EIRS[rising])
    ratios = CubicSpline(_LOG_EIRS, cases / prevalence[:, None, None])(log_eir)
    return np.asarray(ratios * np.minimum(np.exp(curve[-1]) / wanted, 1)[:, None, None])


def _totals(
    places: Map, rates: Floats, workers: Workers, progress: Progress
) -> tuple[Floats, float]:
    """Return cases by (region, pair, ...), and the mean number of people above the cap."""
    regions, layers = places.census.index, len(places.layer_names)
    totals = np.zeros((len(regions), len(rates), *rates.shape[2:]))
    people, capped = np.zeros((len(regions), layers)), 0.0

    def pairs_of(block: Block) -> list[slice]:
        return [slice(layer, None, layers) for layer in block.layers]

    tasks = (partial(_add_up, b, [rates[pairs] for pairs in pairs_of(b)]) for b in places.blocks)
    with progress.task("Adding up the cells", len(places.blocks)) as update:
        results = zip(workers.map(tasks), places.blocks, strict=True)
        for done, ((names, sums), block) in enumerate(results, start=1):
            rows = regions.get_indexer(pd.Index(names))
            for layer, pairs, each in zip(block.layers, pairs_of(block), sums, strict=True):
                if each.people[rows < 0].any():
                    raise _uneven_layers(places, layer, np.array(names)[rows < 0][0])
                totals[rows[rows >= 0], pairs] += each.cases[rows >= 0]
                people[rows[rows >= 0], layer] += each.people[rows >= 0]
                capped += each.capped / layers
            update(done)
    for region, layer in np.argwhere(~np.isclose(people, people[:, :1], rtol=1e-6)):
        raise _uneven_layers(places, layer, regions[region])
    return totals, capped


def _uneven_layers(places: Map, layer: int, region: str) -> DataError:
    return DataError(
        f"{places.label}: {places.layer_names[layer]} covers other people than "
        f"{places.layer_names[0]}{f' in region {region}' * (region != NO_REGION)}. Give every "
        "draw a prevalence in the same cells."
    )


@dataclass(frozen=True)
class _Sums:
    cases: Floats  # (region, pair, ...)
    people: Floats
    capped: float


def _add_up(block: Block, rates: Sequence[Floats]) -> tuple[list[str], list[_Sums]]:
    """Share each cell between the two nearest tabulated prevalences, and then apply the rates.

    So the cost of a layer's cells does not grow with the number of draws that go with it.
    """
    cells, points = block.load(), len(_PREVALENCES)
    lived_in = np.flatnonzero(cells.population > 0)
    region, population = cells.region[lived_in], cells.population[lived_in]
    regions, sums = len(cells.region_names), []
    for layer, of_layer in zip(cells.prevalence, rates, strict=True):
        prevalence = layer[lived_in]
        people = np.where(np.isnan(prevalence), 0.0, population)
        capped = people[prevalence > _MOST_PREVALENCE].sum()
        prevalence = np.minimum(np.fmax(prevalence, 0), _MOST_PREVALENCE)
        position = np.sqrt(prevalence / _MOST_PREVALENCE) * (points - 1)
        below = np.minimum(position.astype(np.int64), points - 2)
        positives = people * prevalence
        upper = positives * (position - below)
        below += region * points
        weights = np.bincount(below, positives - upper, regions * points).astype(float)
        weights[1:] += np.bincount(below, upper, regions * points)[:-1]
        cases = np.tensordot(weights.reshape(regions, points), of_layer, axes=(1, 1))
        sums.append(_Sums(cases, np.bincount(region, people, regions), capped))
    return cells.region_names, sums


def _summary(
    people: "pd.Series[float]",
    totals: Floats,
    fractions: Floats,
    found: dict[str, Floats | float],
    bands: Sequence[tuple[float, float]],
    shares: Floats,
) -> pd.DataFrame:
    """Return a row for each region, treated fraction, detection method and band."""
    regions = pd.concat([pd.Series({EVERY_REGION: people.sum()}), people[: _listed(people)]])
    if len(bands) > 1:
        bands, shares = [(bands[0][0], bands[-1][1]), *bands], np.append(shares.sum(), shares)
    keys = pd.MultiIndex.from_product(
        [range(len(regions)), fractions, list(found), range(len(bands))]
    )
    region, treated, method, band = (keys.get_level_values(n) for n in range(4))
    table = pd.DataFrame({"region": regions.index[region], "treated": treated, "detection": method})
    table[["age_from", "age_to"]] = np.array(bands)[band]
    table["population"] = regions.to_numpy()[region] * shares[band]
    starts = range(0, len(regions) - 1, _REGIONS_AT_ONCE)
    parts = [totals.sum(axis=0)[None], *(totals[n : n + _REGIONS_AT_ONCE] for n in starts)]
    estimates = [pd.DataFrame(dict(_estimates(part, list(found.values())))) for part in parts]
    return table.join(pd.concat(estimates, ignore_index=True))


def _listed(people: "pd.Series[float]") -> int:
    """Return how many regions get rows of their own: none, if the map names none."""
    return 0 if people.index.tolist() == [NO_REGION] else len(people)


def _estimates(totals: Floats, found: Sequence[Floats | float]) -> Iterator[tuple[str, Floats]]:
    """Yield columns that run over (region, treated, detection, band)."""
    for name, cases in zip(_QUANTITIES, np.moveaxis(totals, (3, 1), (0, -1)), strict=True):
        together = cases.sum(axis=2, keepdims=True)
        if cases.shape[2] > 1:
            cases = np.concatenate([together, cases], axis=2)
        with np.errstate(invalid="ignore"):  # a region with no cases has no shares
            shares = cases / together
        factors = found if name == "cases" else [1.0] * len(found)
        by_method = {name: [cases * f for f in factors], f"{name}_share": [shares] * len(found)}
        for column, draws in by_method.items():
            quantiles = np.quantile(np.stack(draws, axis=2), MEDIAN_AND_INTERVAL, axis=-1)
            for end, quantile in zip(("", "_low", "_high"), quantiles, strict=True):
                yield column + end, quantile.ravel()


def _remarks(places: Map, capped: float, has_model_ages: bool) -> Iterator[str]:
    layers = len(places.layer_names)
    if layers == 1:
        yield "The map has point values, so the intervals leave out its own uncertainty."
    else:
        yield f"Took {layers} draws of the whole map."
    if 1 < layers < _FEW_LAYERS:
        arguments.warn(
            [
                f"{layers} draws of the map are too few for its intervals. If they are a mean and "
                "its limits, give the mean alone (FILE.tif:1 picks a band)."
            ]
        )
    if not _listed(places.census["people"]):
        yield "The map names no regions. --regions gives a grid of them, or a table's column."
    if capped:
        yield f"Prevalence was capped at {_MOST_PREVALENCE:g} for {capped:,.0f} people."
    if has_model_ages:
        yield "Ages follow the model's exponential distribution. --population-shares sets others."

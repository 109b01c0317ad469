"""What every kind of map is read into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from malariafit.arrays import Floats, Indices
from malariafit.errors import DataError
from malariafit.readers.maps.grid import Grid

NO_REGION = "(no region)"


class Cells(NamedTuple):
    """Checked values. NaN is no data."""

    prevalence: NDArray[np.floating[Any]]  # (layer, cell), as a share
    population: Floats
    region: Indices
    region_names: list[str]


class Block(NamedTuple):
    """Some cells in some layers. `load` may run in another process, and `cells` slice a grid."""

    layers: range
    load: Callable[[], Cells]
    cells: tuple[slice, ...] = ()


@dataclass(frozen=True)
class Map:
    """One year's map. A layer is one draw of the whole map. Point values are a single layer.

    `census` has each region's `people` and, of those, the ones in cells with a prevalence
    (`covered`). A table has no `grid`.
    """

    label: str
    year: int | str | None
    layer_names: Sequence[str]
    blocks: Sequence[Block]
    census: pd.DataFrame
    notes: Sequence[str]
    simulated: bool
    grid: Grid | None = None


def named_regions(values: NDArray[Any]) -> tuple[Indices, list[str]]:
    """Return a number for each cell, and the name that each number stands for."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    return codes.astype(np.int64), [_region_name(value) for value in distinct]


def census_of(cells: Cells) -> pd.DataFrame:
    """Count people by region, in the first layer. Cells with no population are `uncounted`."""
    has_prevalence, has_people = ~np.isnan(cells.prevalence[0]), ~np.isnan(cells.population)
    people = np.where(has_people, cells.population, 0)
    weights = {
        "people": people,
        "covered": people * has_prevalence,
        "uncounted": has_prevalence & ~has_people,
    }
    size = len(cells.region_names)
    sums = {name: np.bincount(cells.region, each, size) for name, each in weights.items()}
    return pd.DataFrame(sums, index=cells.region_names)


def whole_census(
    label: str, parts: Sequence[pd.DataFrame], year: int | str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the census of the regions that have people, and notes on what has no data."""
    census = pd.concat(parts).groupby(level=0, sort=False).sum()
    people, covered, uncounted = census.sum()
    if not covered:
        when = f" in {year}" if year else ""
        raise DataError(f"{label}: no cell has both a prevalence and people{when}. Check both.")
    notes = []
    if round(missed := people - covered):
        notes.append(
            f"{label}: left out {missed:,.0f} people ({missed / people:.1%}) whose cells have no "
            "prevalence. `population` counts only the rest."
        )
    if uncounted:
        notes.append(f"{label}: left out {uncounted:,.0f} cells that have no population.")
    return census[census["people"] > 0], notes


def _region_name(value: object) -> str:
    if value is None or value != value or value in ("", b""):
        return NO_REGION
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    is_whole = isinstance(value, float | np.floating) and float(value).is_integer()
    return f"{value:.0f}" if is_whole else str(value)

"""People on the map's own cells, whichever grid they were counted on."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy import sparse

from malariafit.arrays import Floats
from malariafit.readers.maps.grid import Grid

_MOST_PEOPLE_IN_A_CELL = 1e10
NO_DATA = "If it stands for no data, declare it as the file's nodata or _FillValue."


def read_people(grid: Grid) -> Floats:
    """Return the checked number of people in each cell, with NaN for no data."""
    values = grid.read()
    grid.check(values, _MOST_PEOPLE_IN_A_CELL, f"a number of people. {NO_DATA}")
    return values.astype(float)


def people_on(cells: Grid, people: Grid) -> tuple[Grid, list[str]]:
    """Return the population on the map's cells, and notes on how it was put there.

    Each cell's people are shared among the map's cells by the area in common, so none is made or
    lost. With R and C the shares of each row and column that lie in each of the map's::

        on the map = R people C'
    """
    if aligned := people.aligned_with(cells):
        return aligned, []
    theirs, ours = people.edges(), cells.edges()
    if theirs is None or ours is None or not people.shares_crs_with(cells):
        raise people.mismatch(cells, "sum")
    rows, columns = (_overlaps(theirs[axis], ours[axis]) for axis in ("y", "x"))
    if not (rows.nnz and columns.nnz):
        raise people.mismatch(cells, "sum")

    people = people.in_order(["y", "x"])
    summed = np.zeros((rows.shape[0], columns.shape[0]))
    has_data, everyone = np.zeros(summed.shape, bool), 0.0
    for part in people.parts():
        counts = read_people(people.part(part))
        everyone += np.nansum(counts)
        down, across = rows[:, part["y"]], columns[:, part["x"]]
        reached = np.flatnonzero(down.sum(axis=1)), np.flatnonzero(across.sum(axis=1))
        down, across = down[reached[0]], across[reached[1]]
        summed[np.ix_(*reached)] += down @ np.nan_to_num(counts) @ across.T
        has_data[np.ix_(*reached)] |= down @ ~np.isnan(counts) @ across.T > 0

    inside = summed.sum()
    summed[~has_data] = np.nan
    notes = [
        f"{people.label} is on another grid. Its {everyone:,.0f} people were summed onto the "
        "map's cells, by the area in common."
    ]
    if round(outside := everyone - inside):
        notes.append(
            f"{people.label}: left out {outside:,.0f} people ({outside / everyone:.1%}) who are "
            "beyond the map's edges."
        )
    values = xr.DataArray(summed, [cells.values["y"], cells.values["x"]])
    return replace(people, values=values, stored_chunks={}), notes


def _overlaps(source: Floats, target: Floats) -> sparse.csc_array:
    """Return the share of each source cell (a column) in each target cell (a row), from edges."""
    cuts = np.union1d(source, target)
    middles = (cuts[:-1] + cuts[1:]) / 2
    # Edges may rise or fall. A piece beyond either grid gets the position -1 or its length.
    row, column = np.digitize(middles, target) - 1, np.digitize(middles, source) - 1
    shape = len(target) - 1, len(source) - 1
    inside = (row >= 0) & (row < shape[0]) & (column >= 0) & (column < shape[1])
    shares = np.diff(cuts)[inside] / np.abs(np.diff(source))[column[inside]]
    return sparse.csc_array((shares, (row[inside], column[inside])), shape)

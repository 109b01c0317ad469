"""One quantity on a grid. Its values stay on disk until a part of them is read."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from malariafit.arrays import Floats
from malariafit.errors import DataError
from malariafit.extras import optional
from malariafit.readers.maps.geotiff import small_cache

type Slices = Mapping[Any, slice | int]

_CELLS_AT_ONCE = 2_000_000
_MOST_SHIFT_CELLS = 0.05


@dataclass(frozen=True)
class Grid:
    """Values with the usual names for their axes, and what their file says about them."""

    label: str
    values: xr.DataArray
    stored_chunks: Mapping[Hashable, int]
    crs: str = ""
    cell_size: Mapping[str, float] = field(default_factory=dict)  # only a GeoTIFF states it
    band_names: Sequence[str] = ()
    first_axes: Sequence[Hashable] = ()

    @property
    def years(self) -> list[int]:
        """The years that it covers, if it says."""
        return [int(year) for year in np.atleast_1d(self.values.coords.get("year", []))]

    def part(self, slices: Slices) -> "Grid":
        return replace(self, values=self.values.isel(slices, missing_dims="ignore"))

    def renamed(self, axis: str, name: str) -> "Grid":
        if name in self.values.dims:
            raise DataError(f"{self.label} has an axis {name} besides its {axis}s. Keep one.")
        chunks = {name if a == axis else a: size for a, size in self.stored_chunks.items()}
        return replace(self, values=self.values.rename({axis: name}), stored_chunks=chunks)

    def in_order(self, axes: Sequence[Hashable]) -> "Grid":
        """Return the grid that `read` transposes so. A file is still read as it is stored."""
        return replace(self, first_axes=axes)

    def parts(self, most_values: int = _CELLS_AT_ONCE) -> Iterator[dict[Hashable, slice]]:
        """Yield blocks made of whole stored chunks, so that nothing is decompressed twice."""
        sizes, last = self.values.sizes, self.values.dims[-1:]
        stored = [
            min(self.stored_chunks.get(a, n if a in last else 1), n) for a, n in sizes.items()
        ]
        chunks = optional("dask.array", "maps", "A gridded map").core.normalize_chunks(
            "auto", self.values.shape, most_values, np.uint8, previous_chunks=tuple(stored)
        )
        slices = ([slice(*ends) for ends in pairwise(np.cumsum([0, *c]).tolist())] for c in chunks)
        for part in product(*slices):
            yield dict(zip(sizes, part, strict=True))

    def read(self) -> NDArray[Any]:
        try:
            with small_cache() if self.cell_size else nullcontext():
                values = self.values.variable.compute(scheduler="synchronous")
        except OSError:
            raise DataError(
                f"{self.label} cannot be read. Is it whole, and on every worker?"
            ) from None
        return values.transpose(*self._axes()).to_numpy()

    def check(self, values: NDArray[Any], most: float, wanted: str) -> None:
        """Name the first of the values read that is not from 0 to `most`."""
        if np.fmin.reduce(values, axis=None) < 0 or np.fmax.reduce(values, axis=None) > most:
            first = np.unravel_index(np.argmax((values < 0) | (values > most)), values.shape)
            place = [f"year {year}" for year in self.years]
            for axis, position in zip(self._axes(), first, strict=True):
                place.append(f"{axis} {self.values[axis].item(position)}")
            raise DataError(
                f"{self.label} is {values[first]:g} at {', '.join(place)}, but must be {wanted}"
            )

    def shares_crs_with(self, other: "Grid") -> bool:
        return not (self.crs and other.crs) or self.crs == other.crs

    def aligned_with(self, other: "Grid") -> "Grid | None":
        """Return this grid, turned over if need be, or None if it lacks the other's cells."""
        if dict(self.values.sizes) != dict(other.values.sizes) or not self.shares_crs_with(other):
            return None
        grid = self
        for axis in self.values.indexes.keys() & other.values.indexes.keys():
            here, there = self.values[axis].to_numpy(), other.values[axis].to_numpy()
            if not _same_places(here, there):
                if not _same_places(here[::-1], there):
                    return None
                grid = grid.part({axis: slice(None, None, -1)})
        return grid

    def edges(self) -> dict[str, Floats] | None:
        """Return where the cells meet along y and x, if those are its axes and are even."""
        if not set(self.values.dims) == set(self.values.indexes) == {"x", "y"}:
            return None
        edges = {}
        for axis in ("x", "y"):
            centres = self.values[axis].to_numpy()
            if centres.dtype.kind not in "fiu":
                return None
            first, last, count = float(centres[0]), float(centres[-1]), len(centres)
            step = (last - first) / (count - 1) if count > 1 else self.cell_size.get(axis)
            if not step or not _same_places(centres, np.linspace(first, last, count)):
                return None
            edges[axis] = first + step * (np.arange(count + 1) - 0.5)
        return edges

    def mismatch(self, other: "Grid", resampling: str) -> DataError:
        return DataError(
            f"The grids do not match.\n  {other._extent()}\n  {self._extent()}\n"
            f"Resample the second onto the map's cells (gdalwarp -r {resampling}). Only prevalence "
            "may have draws, and only a map with years may have years beside it. Pick a single "
            "band with FILE.tif:1."
        )

    def _axes(self) -> list[Hashable]:
        order = dict.fromkeys([*self.first_axes, *self.values.dims])
        return [axis for axis in order if axis in self.values.dims]

    def _extent(self) -> str:
        facts = []
        for axis, size in self.values.sizes.items():
            facts.append(f"{axis} {size}")
            if axis in self.values.indexes:
                ends = self.values[axis].to_numpy()[[0, -1]]
                texts = (f"{end:.7g}" if ends.dtype.kind == "f" else str(end) for end in ends)
                facts[-1] += f" ({' to '.join(texts)})"
        if self.crs:
            facts.append(f"in {self.crs[:40]}")
        return f"{self.label}: {', '.join(facts)}"


def _same_places(here: np.ndarray, there: np.ndarray) -> bool:
    if not {here.dtype.kind, there.dtype.kind} <= set("fiu"):
        return np.array_equal(here, there)
    cell = np.abs(np.diff(there.astype(float))).min() if len(there) > 1 else 1e-3
    return np.allclose(here, there, rtol=0, atol=_MOST_SHIFT_CELLS * cell)

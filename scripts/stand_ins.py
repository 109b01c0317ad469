"""Made-up files that stand in for the reader's own, where the manual names one."""

import shutil
import zipfile
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import rasterio

import malariafit as mf

_KEPT = TemporaryDirectory()


def surveys(path: Path) -> None:
    with pd.ExcelWriter(path) as workbook:
        for name, table in mf.simulate("griffin2014", sites=3, seed=1).data.items():
            table.assign(simulated=True).to_excel(workbook, sheet_name=name, index=False)


def map_export(path: Path) -> None:
    place = {"site_id": [1, 2], "site_name": ["Kisa", "Lela"], "year_start": 2009}
    counts = {"lower_age": 2, "upper_age": 9, "examined": 50, "pf_pos": [7, 20]}
    blank = dict.fromkeys(["dhs_id", "rdt_type", "permissions_info", "citation1"])
    rows = pd.DataFrame(place | counts | blank)
    rows.assign(country="Kenya", country_id="KEN", method="Microscopy").to_csv(path, index=False)


def household_survey(path: Path) -> None:
    children = pd.DataFrame({"hv001": np.arange(40) // 10 + 1, "hml32": np.arange(40) % 3 // 2})
    children = children.assign(hv000="ZZ7", hv005=10**6, hv007=2019, hv024=1, hc1=30)
    with zipfile.ZipFile(path, "w") as archive, archive.open("ZZPR71FL.DTA", "w") as file:
        children.assign(hv103=1, hv042=1).to_stata(file)


def rainfall(path: Path) -> None:
    millimetres = [5, 5, 10, 30, 80, 150, 220, 260, 180, 60, 10, 5]
    pd.DataFrame({"month": range(1, 13), "rainfall": millimetres}).to_csv(path, index=False)


def raster(values: list[list[float]], path: Path) -> None:
    place = {"transform": rasterio.Affine(1, 0, 30, 0, -1, 3), "crs": "EPSG:4326"}
    with rasterio.open(path, "w", "GTiff", 2, 2, 1, dtype="float32", **place) as file:
        file.write(np.array([values]))


@cache
def _field_fit() -> Path:
    mf.fit("griffin2014", "griffin2014", out=(path := Path(_KEPT.name) / "fit.nc"), seed=1)
    return path


_WRITERS = {
    "surveys.xlsx": surveys,
    "map_download.csv": map_export,
    "ZZPR71DT.ZIP": household_survey,
    "rain.csv": rainfall,
    "pfpr.tif": partial(raster, [[0.1, 0.2], [0.3, 0.5]]),
    "people.tif": partial(raster, [[500, 800], [300, 900]]),
    "districts.tif": partial(raster, [[1, 1], [2, 2]]),
    "fit.nc": lambda path: shutil.copy(_field_fit(), path),
}


def supply_files_named_in(words: Sequence[str]) -> None:
    """Write any stand-in that a command reads and that is not there yet."""
    for before, word in zip(["", *words], words, strict=False):
        if word in _WRITERS and before != "--out" and not Path(word).exists():
            _WRITERS[word](Path(word))

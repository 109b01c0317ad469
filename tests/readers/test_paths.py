"""Paths that start with a tilde."""

import pytest

import malariafit as mf
from malariafit.files import check_writable, make_folder
from malariafit.readers.formats.routine_mapping import read_mapping
from malariafit.readers.maps.grids import open_grid
from malariafit.readers.maps.rasters import open_rasters
from malariafit.tables.data import refuse_to_replace


@pytest.mark.parametrize(
    "use",
    [
        lambda: check_writable("~results/fit.nc"),
        lambda: mf.convert("~results/export.csv", source="map"),
        lambda: mf.convert("~results/records.dta", source="dhs"),
        lambda: mf.open_fit("~results/fit.nc"),
        lambda: mf.resume("~results/fit.nc"),
        lambda: mf.model("~results/model.toml"),
        lambda: read_mapping("~results/mapping.toml"),
        lambda: open_grid("~results/map.nc", "prevalence"),
        lambda: open_grid("~results/map.nc:pfpr", "prevalence"),
    ],
)
def test_a_tilde_that_names_no_home_is_a_path_that_is_not_there(use):
    with pytest.raises(mf.InputError, match="~results"):
        use()


def test_a_folder_may_start_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refuse_to_replace("~results", ["sites.csv"])
    assert make_folder("~results").samefile(tmp_path / "~results")


def test_rasters_are_found_in_the_home_folder(tmp_path, monkeypatch):
    rasterio = pytest.importorskip("rasterio")
    monkeypatch.setenv("HOME", str(tmp_path))
    place = {"transform": rasterio.Affine(2, 0, 0, 0, -2, 0), "height": 1, "width": 1}
    with rasterio.open(tmp_path / "r.tif", "w", "GTiff", count=2, dtype="float32", **place) as file:
        file.update_tags(source="malariafit burden")
        file.descriptions = "cases", "eir"
    assert list(open_rasters("~/r.tif")) == ["cases", "eir"]

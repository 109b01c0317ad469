"""Fits to the 47 field sites that several scripts use. They are kept in results/."""

from pathlib import Path

import pandas as pd

import malariafit as mf
from malariafit.cli.output import aligned
from malariafit.modelling.model import paper_of
from malariafit.workflow.kept_fits import fit_once

RESULTS = Path(__file__).parents[1] / "results"


def field_fit(model: mf.Model, data: mf.Data | str = "griffin2014") -> mf.Fit:
    """Return the model's default fit, made now unless an earlier run left the very same."""
    RESULTS.mkdir(exist_ok=True)
    sampling = paper_of(model).sampling("nuts", seed=1, chains=4)
    return fit_once(RESULTS / f"{model.name}.nc", model, mf.read(data), sampling, progress=True)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{aligned(table)}", flush=True)

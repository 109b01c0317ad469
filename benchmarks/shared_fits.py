"""What several scripts use, and keep in results/: fits to the 47 sites, and the last release."""

import io
import subprocess
import tarfile
from pathlib import Path

import pandas as pd
from measuring import EARLIER_COMMIT

import malariafit as mf
from malariafit.cli.output import aligned
from malariafit.modelling.model import paper_of
from malariafit.workflow.kept_fits import fit_once

RESULTS = Path(__file__).parents[1] / "results"


def field_fit(model: mf.Model, data: mf.Data | str = "griffin2014") -> mf.Fit:
    """Return the model's default fit, made now unless an earlier run left the very same."""
    RESULTS.mkdir(exist_ok=True)
    sampling = paper_of(model).sampling(None, seed=1, chains=4)
    return fit_once(RESULTS / f"{model.name}.nc", model, mf.read(data), sampling, progress=True)


def last_release() -> Path:
    """Return the source of the last release, from this clone's history."""
    folder = RESULTS / EARLIER_COMMIT
    if not folder.exists():
        command = ["git", "-C", RESULTS.parent, "archive", EARLIER_COMMIT, "src", "models", "data"]
        archive = subprocess.run(command, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder / "src"


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{aligned(table)}", flush=True)

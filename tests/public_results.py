"""What a release makes of the fits kept beside its interface, by the public interface alone.

Run it with a release's folder, under that release, to write the folder's results.json.
"""

import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import malariafit as mf

PAPERS = ("griffin2014", "griffin2015", "walker2013", "walker2020", "aguas2008")
FIRST = Path(__file__).parent / "releases" / "f28804a"


def scores(path):
    """Return a fit's posterior medians, and its criteria by row and by study."""
    found = mf.summary(path).set_index("parameter")["median"].to_dict()
    is_through_time = Path(path).stem == "dynamic"
    for unit in ("row",) if is_through_time else ("row", "study"):
        table = mf.compare([path], unit=unit, progress=False)
        found |= {f"{name} by {unit}": table[name][0] for name in ("deviance", "dic", "waic")}
    return found


def columns(folder):
    """Return the columns of each kind of result, which are those of the commands' CSV."""
    fit, bistable = FIRST / "griffin2014.nc", FIRST / "aguas2008.nc"
    few = {"posterior": fit, "draws": 5, "progress": False}
    places = mf.open_fit(fit).data["sites"][["site"]].assign(prevalence=0.3, population=100)
    tables = {
        "models": mf.models(),
        "summary": mf.summary(fit),
        "compare": mf.compare([fit], progress=False),
        "ppc": mf.ppc(fit, draws=20),
        "predict": mf.predict(fit, draws=5),
        "export": mf.export(fit, draws=2),
        "equilibrium": mf.equilibrium(10),
        "seasonal": mf.seasonal([1, 2], 10),
        "calibrate": mf.calibrate(mf.open_fit(fit).data, **few),
        "burden": mf.burden(places.rename(columns={"site": "region"}), **few),
        "bistability": mf.bistability(bistable),
        "reproduce": mf.reproduce("griffin2015", fits=False),
    }
    if folder.name != FIRST.name:
        plan = pd.DataFrame({"scenario": ["nets"], "date": "2025", "kind": "nets", "coverage": 0.8})
        projected = {"years": 1, "interventions": plan, "against": "none", "draws": 5}
        pooled, dynamic = folder / "pooled.nc", folder / "dynamic.nc"
        tables |= {
            "project": mf.project(eir=10, start="2025-01-01", **projected | few),
            "project a fit": mf.project(dynamic, years=0, draws=5, progress=False),
            "predict by site": mf.predict(pooled, site="all", draws=5),
            "predict by group": mf.predict(pooled, by="district", draws=5),
            "ppc by period": mf.ppc(dynamic, by="period", draws=20),
        }
    return {name: list(table.columns) for name, table in tables.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", mf.FitWarning)
    release = Path(sys.argv[1])
    results = {path.stem: scores(path) for path in sorted(release.glob("*.nc"))}
    results["columns"] = columns(release)
    (release / "results.json").write_text(json.dumps(results, indent=1) + "\n", encoding="utf-8")

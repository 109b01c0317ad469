"""Time each paper's default fit, with an empty cache and a full one, and the quick commands."""

import tempfile
from pathlib import Path

import pandas as pd
from measuring import measure, show_cost
from shared_fits import show

import malariafit as mf
from malariafit.inference.fit_file import problems_of

SIMULATED = "SIMULATED, of the paper's size"
SEEDS = (1, 2, 3, 4)
FITS = (  # the model, its data, and the seconds aimed for
    ("griffin2014", "griffin2014", 180),
    ("griffin2015", "griffin2015", 120),
    ("walker2013", SIMULATED, 180),
    ("walker2020", SIMULATED, 180),
    ("aguas2008", "aguas2008", 120),
)


def time_fit(model: str, data: str | Path, folder: Path) -> dict[str, object]:
    if data == SIMULATED:
        data = folder / "data"
        measure("simulate", model, "--seed", 1, "--out", data)
    measure("simulate", model, "--seed", 2, "--sites", 5, "--out", folder / "other")
    command, cache = ("fit", model, "--out", folder / "fit.nc"), folder / "cache"
    brief = (*command, "--seed", 1, "--draws", 4, "--tune", 4)
    first, _ = measure(*brief, "--data", data, cache=cache)
    other, _ = measure(*brief, "--data", folder / "other", cache=cache)
    runs, problems = [], []
    for seed in SEEDS:
        runs.append(measure(*command, "--seed", seed, "--data", data, cache=cache)[0])
        problems.append(problems_of(mf.open_fit(folder / "fit.nc")))
        print(model, seed, *problems[-1] or ["converged"], flush=True)
    later = pd.DataFrame(runs).median()
    return {
        "first_start_seconds": first["seconds_to_sampling"],
        "first_gigabytes": first["gigabytes"],
        "other_data_start_seconds": other["seconds_to_sampling"],
        "start_seconds": later["seconds_to_sampling"],
        "seconds": later["seconds"],
        "gigabytes": later["gigabytes"],
        "converged": f"{problems.count([])} of {len(SEEDS)}",
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        root, rows = Path(name), []
        for model, data, aim_seconds in FITS:
            (root / model).mkdir()
            costs = time_fit(model, data, root / model)
            rows.append({"model": model, "data": data, **costs, "aim_seconds": aim_seconds})
            show("Default fits. `start` is the wait until sampling begins.", pd.DataFrame(rows))
        fit, cache = root / "griffin2014" / "fit.nc", root / "griffin2014" / "cache"
        show_cost("--help (aim: 0.5 s)", "--help")
        for title in ("equilibrium, first run", "equilibrium (aim: 5 s)"):
            show_cost(title, "equilibrium", "--eir", 10, cache=cache)
        for title in ("report, first run", "report"):
            show_cost(title, "report", fit, "--out", root / "report.html", cache=cache)


if __name__ == "__main__":
    main()

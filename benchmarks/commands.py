"""Time whole commands, beside the first release's in the same run.

Usage: commands.py [PAPER ...]. Run it on an idle machine, in a clone with its history.
"""

import sys
import tempfile
from pathlib import Path

import pandas as pd
from measuring import measure
from shared_fits import RESULTS, first_release, show

import malariafit as mf
from malariafit.inference.fit_file import problems_of

SIMULATED = None  # of the paper's size
DATA = {
    "griffin2014": "griffin2014",
    "griffin2015": "griffin2015",
    "walker2013": SIMULATED,
    "walker2020": SIMULATED,
    "aguas2008": "aguas2008",
}
BRIEF = ("--seed", 1, "--draws", 4, "--tune", 4)
# The first release compiles its scoring only for 1,500 draws or more. These are quick ones.
COMPILING = ("--seed", 1, "--draws", 400, "--tune", 2, "--target-accept", 0.05)


def later_fits(model: str, folder: Path) -> dict[str, object]:
    """Time the default fit once its kernels, or for the first release its model, are compiled."""
    data, seeds = DATA[model], range(1, 11 if model == "griffin2014" else 4)
    if data is SIMULATED:
        measure("simulate", model, "--seed", 1, "--out", data := folder / model)
    command = ("fit", model, "--data", data, "--out")
    then = {"source": first_release(), "cache": RESULTS / "first_release_cache"}
    measure(*command, folder / f"then_{model}.nc", *COMPILING, **then)
    measure(*command, folder / "brief.nc", *BRIEF)
    old, _ = measure(*command, folder / f"then_{model}.nc", "--seed", 1, **then)
    runs, converged = [], 0
    for seed in seeds:
        runs.append(measure(*command, out := folder / f"{model}_{seed}.nc", "--seed", seed)[0])
        converged += not problems_of(mf.open_fit(out))
    new = pd.DataFrame(runs)
    return {
        "model": model,
        "seconds_then": old["seconds"],
        "seconds": new["seconds"].median(),
        "slowest": new["seconds"].max(),
        "times_as_fast": old["seconds"] / new["seconds"].median(),
        "wait_then": old["seconds_to_sampling"],
        "wait": new["seconds_to_sampling"].median(),
        "gigabytes_then": old["gigabytes"],
        "gigabytes": new["gigabytes"].max(),
        "converged": f"{converged} of {len(seeds)}",
    }


def other_commands(folder: Path) -> pd.DataFrame:
    """Time a first fit, a fit of other data with another prior, and the report, in both."""
    measure(
        "simulate", "griffin2014", "--seed", 2, "--sites", 5, "--out", other := folder / "other"
    )
    rows = []
    for name, model, source in [
        ("first release", "griffin2014", first_release()),
        ("now", "griffin2014_published", None),
    ]:
        fit, brief = folder / f"{model}.nc", ("--out", folder / "brief.nc", *BRIEF)
        commands = {
            "make fit, empty cache": ("fit", model, "--data=griffin2014", "--out", fit, "--seed=1"),
            "the same data again": ("fit", model, "--data=griffin2014", *brief),
            "other data and prior": ("fit", model, "--data", other, "--set=u_B=Gamma(3,2)", *brief),
            "report": ("report", fit, "--out", folder / "report.html"),
        }
        for title, words in commands.items():
            cost, _ = measure(*words, source=source, cache=folder / f"{model}_cache")
            rows.append({"command": title, "version": name, **cost})
    return pd.DataFrame(rows).sort_values("command", kind="stable")


def main() -> None:
    models = sys.argv[1:] or list(DATA)
    with tempfile.TemporaryDirectory() as name:
        for model in models:
            row = later_fits(model, Path(name))
            show("A default fit. `wait` is until sampling begins.", pd.DataFrame([row]))
        if "griffin2014" in models:
            show("Other commands", other_commands(Path(name)))


if __name__ == "__main__":
    main()

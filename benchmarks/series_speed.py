"""What a fit through time costs: a gradient by sites and years, and one site's six years.

Usage: series_speed.py [gradients]      which leaves out the fit
"""

import sys
import tempfile
import time
import timeit
from pathlib import Path

import pandas as pd
from measuring import show_cost
from shared_fits import show

import malariafit as mf
from malariafit.modelling.model import paper_of
from malariafit.papers.griffin2014_dynamic.tables import of_sites

MODEL = "griffin2014_dynamic"


def gradient_ms(sites: int, years: int) -> float:
    """Return the CPU time for quarterly surveys. Each site also has 3.5 years of run-in."""
    dates = pd.period_range("2001-01", periods=12 * years, freq="M")[2::3].astype(str)
    rows = pd.DataFrame({"site": [f"s{n}" for n in range(sites)], "age_from": 2, "age_to": 10})
    surveys = rows.merge(pd.DataFrame({"date": dates, "positive": 30, "examined": 100}), "cross")
    model = mf.model(MODEL)
    problem = paper_of(model).problem(model, mf.read({"prevalence": surveys}))
    density = problem.density(with_gradient=True)
    times = timeit.repeat(lambda: density(density.centre), timer=time.process_time, number=5)
    return min(times) / 5 * 1000


def main() -> None:
    sizes = pd.DataFrame([(1, 3), (1, 6), (1, 12), (1, 24), (4, 6)], columns=["sites", "years"])
    sizes["ms"] = [gradient_ms(*size) for size in sizes.to_numpy()]
    show("A gradient", sizes.eval("ms_a_site_year = ms / sites / (years + 3.5)"))
    if sys.argv[1:] != ["gradients"]:
        with tempfile.TemporaryDirectory() as folder:
            of_sites(mf.load("prism"), ["nagongera"]).write(folder)
            words = ["fit", MODEL, "--data", folder, "--out", Path(folder) / "fit.nc", "--seed", 1]
            print(show_cost("Nagongera, 2011 to 2017", *words))


if __name__ == "__main__":
    main()

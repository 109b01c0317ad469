"""What a fit through time costs, and whether its quick sampler agrees with a long run of NUTS.

Usage: series_speed.py [SEEDS]      the number of fits to Nagongera, which is 10 by default
"""

import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import show_cost
from shared_fits import show

import malariafit as mf
from malariafit.inference.fit_file import problems_of
from malariafit.inference.posterior import elements
from malariafit.modelling.model import paper_of
from malariafit.papers.griffin2014_dynamic.tables import of_sites

MODEL = "griffin2014_dynamic"
LONG_DRAWS, YEARS, EXAMINED = 3000, 25, 300


def gradient_ms(sites: int, years: int) -> float:
    """Return the CPU time for quarterly surveys."""
    dates = pd.period_range("2001-01", periods=12 * years, freq="M")[2::3].astype(str)
    rows = pd.DataFrame({"site": [f"s{n}" for n in range(sites)], "age_from": 2, "age_to": 10})
    surveys = rows.merge(pd.DataFrame({"date": dates, "positive": 30, "examined": 100}), "cross")
    model = mf.model(MODEL)
    problem = paper_of(model).problem(model, mf.read(prevalence=surveys.assign(simulated=True)))
    density = problem.density(with_gradient=True)
    times = timeit.repeat(lambda: density(density.centre), timer=time.process_time, number=5)
    return min(times) / 5 * 1000


def yearly_surveys() -> mf.Data:
    """Return a district's history, with SIMULATED surveys about its map's last known prevalence."""
    district = of_sites(mf.load("burkina_faso"), ["Est rural"])
    mapped = district["estimates"]["prevalence"].to_numpy()
    shares = np.pad(mapped, (0, YEARS - len(mapped)), "edge")
    surveys = pd.DataFrame({"date": [f"{2000 + year}-10" for year in range(YEARS)]}).assign(
        site="Est rural",
        age="[2, 10)",
        examined=EXAMINED,
        positive=np.random.default_rng(0).binomial(EXAMINED, shares),
        simulated=True,
    )
    return mf.read(
        {x: district[x] for x in ("sites", "interventions", "seasons")}, prevalence=surveys
    )


def timed_fits(title: str, data: mf.Data, seeds: int) -> list[mf.Fit]:
    fits = []
    with tempfile.TemporaryDirectory() as folder:
        data.write(Path(folder) / "data")
        for seed in range(seeds):
            out = Path(folder) / f"{seed}.nc"
            words = ["fit", MODEL, "--data", out.with_name("data"), "--out", out, "--seed", seed]
            show_cost(f"{title}, seed {seed}", *words)
            fits.append(mf.open_fit(out))
            print(*problems_of(fits[-1]) or ["It converged."], sep="\n", flush=True)
    return fits


def beside_nuts(fits: list[mf.Fit]) -> pd.DataFrame:
    """Return the largest differences over all parameters, for each fit and for them together."""
    long = mf.fit(MODEL, fits[0].data, sampler="nuts", draws=LONG_DRAWS, seed=len(fits))
    print(*problems_of(long) or ["The long run converged."], sep="\n")
    exact, *quick = (np.vstack(elements(each.posterior)[1]) for each in (long, *fits))
    return pd.DataFrame(
        {
            "seed": name,
            "mean, in sds": np.max(
                abs(draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
            ),
            "sd, as a share": np.max(abs(draws.std(axis=0) / exact.std(axis=0) - 1)),
        }
        for name, draws in [*enumerate(quick), ("all", np.vstack(quick))]
    )


def main() -> None:
    sizes = pd.DataFrame([(1, 3), (1, 6), (1, 12), (1, 24), (4, 6)], columns=["sites", "years"])
    sizes["ms"] = [gradient_ms(*size) for size in sizes.to_numpy()]
    show("A gradient", sizes)
    seeds = int(sys.argv[1]) if sys.argv[1:] else 10
    fits = timed_fits("Nagongera, 2011 to 2017", of_sites(mf.load("prism"), ["nagongera"]), seeds)
    show("The largest difference from a long run of NUTS", beside_nuts(fits))
    timed_fits(f"{YEARS} SIMULATED yearly surveys", yearly_surveys(), 3)


if __name__ == "__main__":
    main()

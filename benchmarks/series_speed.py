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
from trials import RAIN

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


def yearly_surveys(site: str, shares: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame({"date": [f"{2000 + year}-10" for year in range(YEARS)]}).assign(
        site=site,
        age="[2, 10)",
        examined=EXAMINED,
        positive=np.random.default_rng(0).binomial(EXAMINED, shares),
        simulated=True,
    )


def with_campaigns() -> mf.Data:
    """Return SIMULATED surveys, made by `project` under seven rounds of nets and three of spray."""
    nets = pd.DataFrame({"date": [f"{year}-06-01" for year in range(2005, 2024, 3)]})
    sprays = pd.DataFrame({"date": [f"{year}-05-01" for year in range(2012, 2015)]})
    plan = pd.concat(
        [
            nets.assign(kind="nets", coverage=0.6, resistance=0.4),
            sprays.assign(kind="spraying", coverage=0.8, product="bendiocarb"),
        ]
    )
    months = mf.project(
        sites=pd.DataFrame({"site": ["district"], "eir": 40, "treated": 0.3}),
        interventions=plan,
        seasons=RAIN,
        **{"start": "2000-01-01", "years": YEARS, "by": "month", "ages": [2, 10]},
        parameters="griffin2014",
        progress=False,
    )
    surveys = yearly_surveys("district", months["microscopy"].to_numpy()[9::12])
    return mf.read(prevalence=surveys, interventions=plan)


def at_odds_with_its_history() -> mf.Data:
    """Return a real history, with SIMULATED surveys about a map that shows no effect of its SMC."""
    district = of_sites(mf.load("burkina_faso"), ["Est rural"])
    mapped = district["estimates"]["prevalence"].to_numpy()
    surveys = yearly_surveys("Est rural", np.pad(mapped, (0, YEARS - len(mapped)), "edge"))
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
    names = np.array(elements(long.posterior)[0])
    exact, *quick = (np.vstack(elements(each.posterior)[1]) for each in (long, *fits))
    rows = []
    for seed, draws in [*enumerate(quick), ("all", np.vstack(quick))]:
        means = abs(draws.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)
        sds = abs(draws.std(axis=0) / exact.std(axis=0) - 1)
        rows.append((seed, means.max(), sds.max(), names[sds.argmax()], np.sort(sds)[-2]))
    return pd.DataFrame(rows, columns=["seed", "mean, in sds", "sd, as a share", "of", "next sd"])


def main() -> None:
    sizes = pd.DataFrame([(1, 3), (1, 6), (1, 12), (1, 24), (4, 6)], columns=["sites", "years"])
    sizes["ms"] = [gradient_ms(*size) for size in sizes.to_numpy()]
    show("A gradient", sizes)
    seeds = int(sys.argv[1]) if sys.argv[1:] else 10
    fits = timed_fits("Nagongera, 2011 to 2017", of_sites(mf.load("prism"), ["nagongera"]), seeds)
    show("The largest difference from a long run of NUTS", beside_nuts(fits))
    timed_fits(f"{YEARS} SIMULATED yearly surveys", with_campaigns(), 3)
    timed_fits("Such surveys, at odds with the history", at_odds_with_its_history(), 1)


if __name__ == "__main__":
    main()

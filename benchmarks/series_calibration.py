"""Calibration of the model through time, on SIMULATED series drawn from its own priors.

Each replicate is one site with nets after 6 months of 18. Rich data are quarterly cases, surveys
and catches; weak data are two surveys. It checks the ranks of every parameter, as sbc.py does, and
how often the intervals hold the true EIR at each survey. A broken likelihood, which counts every
row four times, must fail.

Usage: series_calibration.py [rich|weak|broken ...]
"""

import sys

import numpy as np
import pandas as pd
from sbc import RANKS, ranks_of, verdict, with_counts
from shared_fits import show

import malariafit as mf
from malariafit.inference.at_draws import draw_by_draw
from malariafit.inference.posterior import evenly_spaced
from malariafit.inference.predictive import prior_draws, replicate, shapes_in
from malariafit.inference.samplers.driver import dispersed_chains, run_chains
from malariafit.modelling.model import paper_of
from malariafit.papers.griffin2014_dynamic.series import Series
from malariafit.papers.shared import Shared
from malariafit.progress import Progress

CHAINS, DRAWS = 2, 200
LAST_DAY = "2021-06-30"
NETS = {"date": ["2020-07-01"], "kind": "nets", "product": "pbo", "coverage": 0.7}
WEIGHTS = {"rich": 1, "weak": 1, "broken": 4}
REPLICATES = {"rich": 100, "weak": 200, "broken": 30}


def design(model: mf.Model, case: str) -> mf.Data:
    example = paper_of(model).example_design(1)
    tables = {name: each for name, each in example.items() if "date_to" in each}
    early = {name: each[each["date_to"] <= LAST_DAY] for name, each in tables.items()}
    if case == "weak":
        early = {"prevalence": early["prevalence"].iloc[[0, -1]]}
    sites = example["sites"].assign(log_eir_mean=3.0, log_eir_sd=1.0)
    nets = pd.DataFrame(NETS).assign(resistance=0.5)
    return paper_of(model).completed(mf.read({"sites": sites, **early, "interventions": nets}))


def eirs(model: mf.Model, data: mf.Data):
    """Return a function from draws to the EIR at the time of each survey."""
    shared = Shared(model, data)
    quarters = data["prevalence"][["site", "date_from", "date_to"]].drop_duplicates()
    eir = Series(shared, ["eir"]).mean("eir", quarters)
    return draw_by_draw({each.name: each for each in shared.parameter.pymc.free_RVs}, [eir])


def calibration(case: str, count: int) -> dict[str, object]:
    model, rng = mf.model("griffin2014_dynamic"), np.random.default_rng(0)
    data, paper = design(model, case), paper_of(model)
    problem, of_draws = paper.problem(model, data), eirs(model, data)
    truth = prior_draws(problem.priors, count, rng, shapes_in(problem))
    drawn, (true_eirs,) = replicate(problem, truth, count, rng, new_effects=True), of_draws(truth)
    ranks, levels, diverged = [], [], []
    with Progress().task(f"{count} fits to {case} data", count) as update:
        for n in range(count):
            density = with_counts(problem, drawn, n).density(with_gradient=True)
            given = density.keeping(WEIGHTS[case] * density.row_weights)
            sampling = paper.sampling(None, n, chains=CHAINS, draws=DRAWS)
            starts = dispersed_chains(given, sampling)
            chains = run_chains(given, sampling, starts, Progress(False)).chains
            every = given.constrain(np.vstack([chain.draws for chain in chains]))
            draws = {name: x[evenly_spaced(len(x), RANKS - 1)] for name, x in every.items()}
            ranks.append(ranks_of({name: each[n] for name, each in truth.items()}, draws))
            levels.append((of_draws(every)[0] < true_eirs[n]).mean(axis=0))
            diverged.append(np.mean([chain.stats["diverging"] for chain in chains]))
            update(n + 1)
    central = 2 * abs(np.array(levels) - 0.5)
    coverage = {f"EIR in {level:.0%}": (central <= level).mean() for level in (0.8, 0.95)}
    return {"data": case, "diverged": np.mean(diverged)} | verdict(pd.DataFrame(ranks)) | coverage


def main() -> None:
    rows = []
    for case in sys.argv[1:] or WEIGHTS:
        rows.append(calibration(case, REPLICATES[case]))
        show("Uniformity of ranks, over SIMULATED series", pd.DataFrame(rows))
    if any(row["passes"] == (row["data"] == "broken") for row in rows):
        raise SystemExit("A right likelihood failed, or the broken one passed.")


if __name__ == "__main__":
    main()

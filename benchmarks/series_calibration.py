"""Calibration of the model through time, on SIMULATED series drawn from its own priors.

Each replicate is one site with 18 months of cases, surveys and catches, and nets after 6. It checks
the ranks of every parameter, as sbc.py does, and how often the intervals hold the true EIR of each
quarter and the true cases averted.

Usage: series_calibration.py [REPLICATES [WEIGHT]]      a weight of 2 counts every row twice
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from sbc import RANKS, verdict, with_counts
from shared_fits import show

import malariafit as mf
from malariafit.inference.at_draws import draw_by_draw
from malariafit.inference.predictive import prior_draws, replicate, shapes_in
from malariafit.inference.samplers.driver import dispersed_chains, run_chains
from malariafit.modelling.model import paper_of
from malariafit.papers.griffin2014_dynamic.series import Series
from malariafit.papers.shared import Shared
from malariafit.parallel import GRAPH_LOCK, HERE
from malariafit.progress import Progress

DRAWS, TUNE = 200, 200
SHOWN_EVERY = 4
LAST_DAY = "2021-06-30"
NETS = {"date": ["2020-07-01"], "kind": "nets", "product": "pbo", "coverage": 0.7}


def design(model: mf.Model) -> mf.Data:
    example = paper_of(model).example_design(1)
    tables = {name: each for name, each in example.items() if "date_to" in each}
    early = {name: each[each["date_to"] <= LAST_DAY] for name, each in tables.items()}
    sites = example["sites"].assign(log_eir_mean=3.0, log_eir_sd=1.0)
    nets = pd.DataFrame(NETS).assign(resistance=0.5)
    return mf.read({"sites": sites, **early, "interventions": nets})


def paths(model: mf.Model, data: mf.Data):
    """Return a function from draws to each quarter's EIR, and the last year's cases averted."""
    shared = Shared(model, data)
    series, quarters = Series(shared), data["entomology"].assign(quantity="eir")
    year = quarters[:1].assign(date_from=NETS["date"][0], date_to=LAST_DAY, age_from=0, age_to=100)
    cases = year.assign(quantity="clinical_incidence")
    averted = series.means(cases, series.interventions[:0]) - series.means(cases)
    outputs = [series.means(quarters), averted]
    return draw_by_draw({each.name: each for each in shared.parameter.pymc.free_RVs}, outputs)


def main() -> None:
    count, weight = (*map(int, sys.argv[1:]), *(100, 1)[len(sys.argv) - 1 :])
    model, rng = mf.model("griffin2014_dynamic"), np.random.default_rng(0)
    data, paper = design(model), paper_of(model)
    problem, of_draws = paper.problem(model, data), paths(model, data)
    truth = prior_draws(problem.priors, count, rng, shapes_in(problem))
    drawn, true_paths = replicate(problem, truth, count, rng, new_effects=True), of_draws(truth)

    def fitted(number: int):
        with GRAPH_LOCK:
            density = with_counts(problem, drawn, number).density(with_gradient=True)
        given = density.keeping(weight * density.row_weights)
        sampling = paper.sampling("nuts", number, chains=1, draws=DRAWS, tune=TUNE)
        (chain,) = run_chains(given, sampling, dispersed_chains(given, sampling), Progress(False))[
            0
        ]
        with GRAPH_LOCK:
            return given.constrain(chain.draws), chain.stats["diverging"].mean()

    ranks, levels, diverged = [], [], []
    kept = np.linspace(0, DRAWS - 1, RANKS - 1, dtype=int)
    for n, (draws, share) in enumerate(HERE.map(partial(fitted, n) for n in range(count))):
        ranks.append(
            {
                f"{name}[{index}]": int((draws[name][kept, index] < value).sum())
                for name in truth
                for index, value in enumerate(truth[name][n])
            }
        )
        below = (each < true[n] for each, true in zip(of_draws(draws), true_paths, strict=True))
        levels.append(np.hstack([each.mean(axis=0) for each in below]))
        diverged.append(share)
        if (n + 1) % SHOWN_EVERY == 0 or n + 1 == count:
            show_so_far(ranks, levels, diverged)


def show_so_far(
    ranks: list[dict[str, int]], levels: list[np.ndarray], diverged: list[float]
) -> None:
    row = {"replicates": len(ranks), "diverged": np.mean(diverged)}
    show("Uniformity of ranks (SIMULATED)", pd.DataFrame([row | verdict(pd.DataFrame(ranks))]))
    central = 2 * abs(np.array(levels) - 0.5)
    coverage = [
        {"quantity": name, "values": each.size}
        | {f"in {level:.0%}": (each <= level).mean() for level in (0.5, 0.8, 0.95)}
        for name, each in {"EIR by quarter": central[:, :-1], "averted": central[:, -1]}.items()
    ]
    show("Coverage of central intervals (SIMULATED)", pd.DataFrame(coverage))


if __name__ == "__main__":
    main()

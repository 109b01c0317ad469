"""SIMULATED cluster trials of larviciding: what they cost to fit, and whether intervals cover.

python benchmarks/trials.py cost [CLUSTERS ...]
python benchmarks/trials.py coverage [TRIALS]
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import show_cost
from scipy import stats
from shared_fits import show

import malariafit as mf
from malariafit.inference.fit_file import problems_of

MODEL, PRIOR = "griffin2014_dynamic", "LogNormal(0, 1)"
SURVEYS = ["2020-06", "2020-11", "2021-06", "2021-11", "2022-06"]
RAIN = pd.DataFrame({"month": range(1, 13), "rainfall": [2, 2, 4, 8, 9, 6, 3, 2, 2, 4, 5, 3]})
EXAMINED = 80
LEAST_COVERED, MOST_COVERED = 0.9, 0.99
#: The factors on breeding from larviciding, and from a trend in both arms that is not listed.
CASES = {"an effect": (0.5, 1), "no effect": (1, 1), "an effect and a trend": (0.5, 0.6)}
CASES["a trend alone"] = 1, 0.6


def simulated_trial(clusters: int, effect: float, trend: float, seed: int) -> mf.Data:
    """Return surveys made by `project`, on a finer grid than the fit's and with rain it lacks."""
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame({"site": [f"cluster {n + 1}" for n in range(clusters)]})
    sites["arm"] = np.resize(["control", "treated"], clusters)
    truth = pd.DataFrame({"arm": ["control", "treated"], "factor": [trend, trend * effect]})
    months = mf.project(
        sites=sites.assign(eir=rng.lognormal(np.log(10), 0.7, clusters), treated=0.4),
        interventions=truth.assign(date="2021-01-01", kind="mosquitoes"),
        seasons=RAIN,
        **{"start": "2020-01-01", "years": 3, "by": "month", "ages": [0.5, 15]},
        parameters="griffin2014",
        progress=False,
    )
    rows = months[months["date_from"].str[:7].isin(SURVEYS)]
    share = rng.beta(100 * rows["microscopy"], 100 * (1 - rows["microscopy"]))
    surveys = rows[["site", "date_from", "date_to", "age_from", "age_to"]].assign(
        examined=EXAMINED, positive=rng.binomial(EXAMINED, share), simulated=True
    )
    plan = {"arm": ["treated"], "date": "2021-01-01", "kind": "mosquitoes", "factor": "larviciding"}
    return mf.read(
        sites=sites.assign(treatment_group="all", treated=0.4),
        prevalence=surveys,
        interventions=pd.DataFrame(plan),
    )


def cost(sizes: list[int]) -> None:
    for clusters in sizes:
        with tempfile.TemporaryDirectory() as folder:
            simulated_trial(clusters, 0.5, 1, seed=1).write(folder)
            out = Path(folder) / "fit.nc"
            words = ["fit", MODEL, "--data", folder, "--out", out, "--seed=1"]
            show_cost(
                f"{clusters} clusters",
                *words,
                f"--set=larviciding={PRIOR}",
                "--option=curve_by=all",
            )
            show("The effect, which is truly 0.5", mf.effects(out))
            print(*problems_of(mf.open_fit(out)) or ["It converged."], sep="\n")


def coverage(trials: int, clusters: int = 8) -> None:
    model, rows = mf.model(MODEL).replace(priors={"larviciding": PRIOR}, curve_by="all"), []
    for seed in range(trials):
        for number, (case, (effect, trend)) in enumerate(CASES.items()):
            data = simulated_trial(clusters, effect, trend, len(CASES) * seed + number)
            with warnings.catch_warnings(action="ignore"):  # so few draws will do for one interval
                fit = mf.fit(model, data, chains=2, draws=150, seed=seed, progress=False)
            low, median, high = np.quantile(fit.posterior["larviciding"], [0.025, 0.5, 0.975])
            rows.append((case, low < effect < high, high < 1, median))
            print(seed, case, f"{median:.2f} ({low:.2f} to {high:.2f})", flush=True)
    table = pd.DataFrame(rows, columns=["case", "covered", "found an effect", "mean of medians"])
    by_case = table.groupby("case", sort=False)
    show(f"{trials} trials of each kind", by_case.mean().reset_index())
    # One case has too few trials for its own share to be held to the range.
    limits = [stats.binomtest(int(x), trials).proportion_ci() for x in by_case["covered"].sum()]
    is_any_outside = any(high < LEAST_COVERED or low > MOST_COVERED for low, high in limits)
    if is_any_outside or not LEAST_COVERED <= table["covered"].mean() <= MOST_COVERED:
        raise SystemExit("The intervals hold the truth too seldom, or too often.")


if __name__ == "__main__":
    numbers = [int(each) for each in sys.argv[2:]]
    cost(numbers or [25, 100]) if sys.argv[1] == "cost" else coverage(*numbers or [50])

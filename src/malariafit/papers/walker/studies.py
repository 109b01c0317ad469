"""Simulated studies. Their counts come from the simulator, and not from the fitted formulas."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from malariafit.arrays import Floats
from malariafit.biology.pregnancy.simulator import OUTCOMES
from malariafit.biology.pregnancy.strategies import Strategy
from malariafit.errors import InputError, warn
from malariafit.inference.predictive import Replicates
from malariafit.papers.walker.fertility import schedules
from malariafit.papers.walker.likelihood import exposed_sites, later_rows
from malariafit.papers.walker.trials import Testing, Trial
from malariafit.specification.settings import Settings, point_values
from malariafit.tables.columns.histology import CLASSES, COLUMN_CLASSES
from malariafit.tables.data import Data

# Each study is a sample of the pregnancies of this many women.
_WOMEN = 200_000


def simulated_studies(
    model: Settings,
    design: Data,
    names: Sequence[str],
    truth: Mapping[str, Floats],
    replicates: Sequence[Replicates],
    rng: np.random.Generator,
) -> dict[str, pd.DataFrame]:
    """Return the design's tables with new counts. Later visits keep their numbers infected."""
    tables = {name: design[name] for name in names if name in design}
    values = point_values(model) | {k: float(v) for k, v in truth.items() if np.ndim(v) == 0}
    sites = exposed_sites(tables)
    eirs = dict(
        zip(sites, np.broadcast_to(truth.get("eir", values.get("eir", 0)), len(sites)), strict=True)
    )

    treated = dict.fromkeys(sites, values["treated"])
    if "log_eir" in truth:  # a joint model's sites have their own
        places = design["sites"].set_index("site")
        eirs = dict(zip(places.index, np.exp(truth["log_eir"]), strict=True))
        groups, _ = pd.factorize(places["treatment_group"])
        treated = dict(zip(places.index, truth["treated"][groups], strict=True))

    def shares(rows: pd.DataFrame) -> pd.DataFrame:
        found = pd.DataFrame(np.nan, rows.index, list(OUTCOMES))
        for _, group in rows.groupby(["site", "day"]):
            site, day = group["site"].iloc[0], group["day"].iloc[0]
            trial = Trial(model, 1, schedules(design, [site])[0], group)
            seed = int(rng.integers(2**62))
            eir, plan = np.array([float(eirs[site])]), Strategy(visit_days=(day,))
            sums, _ = trial.run(
                values | {"treated": treated[site]}, eir, [plan], Testing(), _WOMEN, seed
            )
            warn(trial.doubts(sums))
            found.loc[group.index] = sums[0, 0]
        if (found["pregnancies"] == 0).any():
            raise InputError("A row's gravidity is too rare to simulate. Merge it, as in 5+.")
        return found.div(found["pregnancies"], axis=0)

    if (table := tables.get("histology")) is not None:
        probabilities = shares(table.assign(day=0))[list(CLASSES)]
        counts = pd.DataFrame(
            rng.multinomial(table["examined"], probabilities), columns=list(CLASSES)
        )
        for column, classes in COLUMN_CLASSES.items():
            table[column] = counts[list(classes)].sum(axis=1).where(table[column].notna()) * 1.0
    if (table := tables.get("screening")) is not None:
        for each in replicates:
            if each.observations.kind == "later_rdt":
                table.loc[later_rows(table).index, "rdt_positive"] = each.counts[0]
        first = table[table["visit"] == 1]
        pcr, rdt = shares(first)[["pcr_first_visit", "rdt_first_visit"]].to_numpy().T
        infected = rng.binomial(first["tested"], pcr)
        detected = rng.binomial(infected, rdt / np.where(pcr > 0, pcr, 1))
        table.loc[first.index, "pcr_positive"] = infected
        table.loc[first.index, "rdt_positive"] = first["rdt_positive"] * 0 + detected
    return tables

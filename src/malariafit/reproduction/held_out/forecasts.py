"""Forecasts of the later part of real series, from the earlier part and the interventions alone."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from malariafit.constants import DAYS_PER_YEAR
from malariafit.inference import beyond_data
from malariafit.inference.comparison.criteria import log_predictive
from malariafit.inference.comparison.last_year import as_last_year
from malariafit.inference.fit_file import Fit, problems_of
from malariafit.modelling.model import Model, as_model, paper_of
from malariafit.papers.griffin2014_dynamic import tables
from malariafit.progress import Progress
from malariafit.reproduction.held_out.predictions import Predictions, joined
from malariafit.tables.data import Data, with_only
from malariafit.tables.past import before, is_past
from malariafit.workflow.fit import fit_with
from malariafit.workflow.kept_fits import fit_once
from malariafit.workflow.load import load

_SCORED = {"incidence": ("cases", "person_years"), "prevalence": ("positive", "examined")}
_NO_CHANGE = {"season": 0, "curve": 0, "curve_sd": 0, "curve_memory": 1}
_NOTE = (
    "Each forecast is of a site's later rows, from its earlier ones and all its interventions, "
    "with the biology fixed at the posterior's medians. "
    '"steady" is the same model with no season, curve or intervention. "as last year" takes '
    "its scatter from the rows that it is scored on, which favours it."
)


class Split(NamedTuple):
    """Sites of a dataset, and from a site's periods of observation the first day held out."""

    dataset: str
    first_held_out: Callable[[pd.DataFrame], pd.Timestamp]
    sites: tuple[str, ...] = ()


def _last_year(periods: pd.DataFrame) -> pd.Timestamp:
    return pd.Timestamp(str(periods["date_to"].max())) - pd.Timedelta(days=DAYS_PER_YEAR - 1)


def _after_baseline(periods: pd.DataFrame) -> pd.Timestamp:
    return pd.Timestamp(str(periods["date_to"].min())) + pd.Timedelta(days=1)


SPLITS = {
    "nagongera_sprayed": Split("prism", lambda _: pd.Timestamp("2014-12-01"), ("nagongera",)),
    "prism_last_year": Split("prism", _last_year),
    "net_trials": Split("net_trials", _after_baseline),
    "matsari": Split("garki_matsari", lambda _: pd.Timestamp("1972-05-06")),
}


def forecasts(
    biology: Fit | None, folder: Path | None, draws: int, seed: int, progress: bool
) -> dict[str, Predictions]:
    """Return the model's forecasts, under "", and with the published biology two baselines'."""
    model = as_model("griffin2014_dynamic")
    if biology is not None:
        model = model.replace(name=f"dynamic_{biology.name}", biology=biology)

    def fitted(rival: Model, name: str, earlier: Data) -> Fit:
        Progress(progress).say(f"Fitting {rival.name} to the earlier rows of {name}.")
        sampling = paper_of(rival).sampling(None, seed, chains=4)
        if folder is None:
            return fit_with(rival, earlier, sampling, None, progress)
        return fit_once(folder / f"{name}_{rival.name}.nc", rival, earlier, sampling, progress)

    steady = model.replace(name="steady", priors=_NO_CHANGE)
    found: dict[str, list[Predictions]] = {}
    for name, split in SPLITS.items():
        whole = load(split.dataset)
        data = tables.of_sites(whole, list(split.sites)) if split.sites else whole
        cuts = first_days_held_out(data, split)
        by_rival = {"": predicted(fitted(model, name, before(cuts, data)), data, cuts, draws, seed)}
        if biology is None:
            still = with_only(data, {key: data[key] for key in data if key != "interventions"})
            fit = fitted(steady, name, before(cuts, still))
            by_rival["steady"] = predicted(fit, still, cuts, draws, seed)
            by_rival["as last year"] = _as_last_year(data, cuts, draws, seed)
        for rival, by_kind in by_rival.items():
            found.setdefault(rival, []).extend(
                each._replace(
                    rows=each.rows.assign(group=f"{name}, {kind}"),
                    notes=[_NOTE, *each.notes, str(whole.credit)],
                )
                for kind, each in by_kind.items()
            )
    return {rival: joined(parts) for rival, parts in found.items()}


def first_days_held_out(data: Data, split: Split) -> dict[str, str]:
    rows = pd.concat([data[kind] for kind in _SCORED if kind in data])
    return {
        str(site): split.first_held_out(own).date().isoformat()
        for site, own in rows.groupby("site")
    }


def predicted(
    fit: Fit, data: Data, cuts: dict[str, str], draws: int, seed: int
) -> dict[str, Predictions]:
    """Return a fit's forecasts of the later rows of each table.

    The log score of a row y is log(mean of P(y | draw)), over the draws.
    """
    if not fit.complete:
        raise KeyboardInterrupt
    model, rng, found = as_model(fit), np.random.default_rng(seed), {}
    problem = paper_of(model).problem(model, paper_of(model).completed(data))
    doubts = [f"The fit of {fit.name} to {data.name}: {problem}" for problem in problems_of(fit)]
    for at_draws, effects in beyond_data.forecasts(problem, fit.posterior, draws, seed):
        observations = at_draws.observations
        if observations.kind in _SCORED:
            later = ~is_past(observations.table, cuts)
            by_row = at_draws.unit_log_likelihood(effects)[:, observations.units.codes[later]]
            replicated = at_draws.replicate(effects, rng)[:, later]
            rows = _rows(observations.kind, observations.table[later])
            rows["log_score"] = log_predictive(by_row)
            expected = at_draws.means(effects)[:, later]
            found[observations.kind] = Predictions(rows, expected, replicated, doubts)
    return found


def _as_last_year(
    data: Data, cuts: dict[str, str], draws: int, seed: int
) -> dict[str, Predictions]:
    rng, found = np.random.default_rng(seed), {}
    for kind in (kind for kind in _SCORED if kind in data):
        table = data[kind].rename(columns=dict(zip(_SCORED[kind], ("count", "of"), strict=True)))
        later = ~is_past(table, cuts)
        counts = as_last_year(table[~later], table[later], is_share=kind == "prevalence")
        rows = _rows(kind, data[kind][later]).assign(log_score=counts.logpmf(table["count"][later]))
        replicated = counts.rvs((draws, len(rows)), random_state=rng)
        found[kind] = Predictions(rows, np.tile(counts.mean(), (draws, 1)), replicated, [])
    return found


def _rows(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    count, denominator = _SCORED[kind]
    parts = table[["site", "age_from", "age_to", "date_from"]].itertuples(index=False)
    names = [f"{site}, ages {start:g}-{end:g}, {day}" for site, start, end, day in parts]
    rows = {"row": names, "observed": table[count], "denominator": table[denominator]}
    return pd.DataFrame(rows).reset_index(drop=True)

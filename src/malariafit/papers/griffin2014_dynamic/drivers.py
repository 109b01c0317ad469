"""From a site's rows of interventions and of rainfall to what drives the solver."""

from datetime import date

import numpy as np
import pandas as pd

from malariafit.arrays import Floats
from malariafit.biology.transmission.dynamics.campaigns import Round
from malariafit.biology.transmission.dynamics.conditions import Plan
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, Grid
from malariafit.biology.transmission.dynamics.timeline import Timeline
from malariafit.constants import OLDEST_YEARS, OPEN_BAND_END_YEARS
from malariafit.errors import InputError
from malariafit.ops.elementary import exp, with_odds_times
from malariafit.papers.griffin2014_dynamic.products import (
    CAMPAIGNS,
    Deviates,
    Products,
    coverage_term,
)
from malariafit.specification.options import Lookup
from malariafit.tables.definitions.interventions import DRUG_ROUNDS
from malariafit.tables.definitions.seasons import usual_rainfall


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Sort by date, and on one date put a scenario's or a site's own rows after the others.

    Its own treatment then replaces theirs, where otherwise the drugs would be added together.
    """
    rank = 2 * rows["scenario"].ne("") + rows["site"].ne("")
    highest = rank.groupby([rows["date"], rows["kind"]]).transform("max")
    kept = rows.assign(rank=rank)[rows["kind"].ne("treatment") | rank.eq(highest)]
    return kept.sort_values(["date", "rank"], kind="stable")


def plan_of(
    rows: pd.DataFrame,
    timeline: Timeline,
    products: Products,
    parameter: Lookup,
    deviates: Deviates | None = None,
) -> Plan:
    """Return what some rows do. They are `in_order`, and their products are spelt as known.

    With `deviates` z, products are uncertain, and so is each kind of campaign's real coverage::

        logit coverage += coverage_sd z
    """
    days = timeline.days_of([date.fromisoformat(text) for text in rows["date"]])
    plan: dict[str, list[object]] = {name: [] for name in vars(Plan())}
    for day, row in zip(days, rows.to_dict("records"), strict=True):
        kind, name, coverage = row["kind"], row["product"], row["coverage"]
        if deviates is not None and kind in CAMPAIGNS:
            shift = parameter("coverage_sd") * deviates(coverage_term(kind))
            coverage = with_odds_times(coverage, exp(shift))
        if kind == "nets":
            net = products.net(name, row["resistance"], parameter, deviates)
            plan["nets"].append(Round(day, coverage, net))
        elif kind == "spraying":
            plan["sprays"].append(Round(day, coverage, products.spray(name, parameter, deviates)))
        elif kind == "treatment":
            drug = products.drug(name, parameter) if name else None
            plan["treatment"].append(Round(day, coverage, drug))
        elif kind in DRUG_ROUNDS:
            oldest = row["age_to"] if row["age_to"] < OPEN_BAND_END_YEARS else OLDEST_YEARS
            dose = Round(day, coverage, products.drug(name, parameter), row["age_from"], oldest)
            plan["doses"].append(dose)
        else:
            plan[kind].append((day, row["factor"]))
    return Plan(**plan)  # type: ignore[arg-type]


def eligible_ages(rows: pd.DataFrame) -> tuple[float, ...]:
    """Return the ages at which rounds of drugs begin and end, which should be edges of classes."""
    limits = rows.loc[rows["kind"].isin(DRUG_ROUNDS), ["age_from", "age_to"]].to_numpy()
    return tuple(map(float, np.unique(limits[limits < OPEN_BAND_END_YEARS])))


def seasons_of(site: str, seasons: pd.DataFrame) -> pd.DataFrame:
    """Return a site's own rows of rainfall, or else those with no site."""
    rows = seasons[seasons["site"] == (site if site in seasons["site"].to_numpy() else "")]
    if len(seasons) and rows.empty:
        raise InputError(
            f"The seasons table has no rows for {site}. Add them, or rows with no site."
        )
    return rows


def rainfall(rows: pd.DataFrame, timeline: Timeline, grid: Grid) -> tuple[Floats, Floats]:
    """Return R in each substep of a usual year, and of the whole timeline. With no rows it is 1."""
    years, months, _ = timeline.calendar(grid)
    usual = actual = np.ones(len(months))
    if len(rows):
        by_month = usual_rainfall(rows)
        usual = by_month.reindex(months).to_numpy() / by_month.mean()
        dated = rows.dropna(subset="year").set_index(["year", "month"])["rainfall"]
        actual = dated.reindex([years, months]).to_numpy() / by_month.mean()
        actual = np.where(np.isnan(actual), usual, actual)
    return usual[: grid.steps_a_year * SUBSTEPS], actual

"""`effects`: what a fit through time has learnt of its interventions, and of a trial's arms."""

from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri

from malariafit.analyses.projection.fitted import WITHOUT_FROM
from malariafit.analyses.projection.project import project
from malariafit.analyses.projection.settings import period_of
from malariafit.arrays import Floats
from malariafit.constants import OPEN_BAND_END_YEARS
from malariafit.errors import InputError, one_of, unwarned, warn
from malariafit.inference.fit_file import Fit, as_fit, doubts_of, problems_of
from malariafit.inference.posterior import MEDIAN_AND_INTERVAL, flatten
from malariafit.modelling.model import as_model, paper_of
from malariafit.papers.griffin2014_dynamic.history import History
from malariafit.papers.griffin2014_dynamic.tables import observed_periods, observed_rows
from malariafit.simulation.interventions import KINDS
from malariafit.simulation.interventions.kind import strength_term
from malariafit.simulation.products import NAMED_EFFECT, owner_of
from malariafit.specification.priors import Normal, Prior, distribution
from malariafit.specification.settings import declaration
from malariafit.validation import age_edges
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.results import as_columns, summarise, with_notes
from malariafit.workflow.site_groups import group_names

_STRENGTH = Normal(1, 0.5)
_RATIOS = {"incidence_ratio": "clinical_incidence", "prevalence_ratio": "microscopy"}
_OF_EFFECTS = (
    "A strength is 1 where an intervention did what was listed, and 0 or less where it did "
    "nothing. It acts on the odds of coverage: by default 0.1 turns a listed 95% into 43%. "
    "An error is in standard deviations of a product's published number.",
    "moved is how far the data shifted an effect, in its prior's standard deviations. learnt is "
    "the share of the prior's variance that they removed. If both are near 0, the result is only "
    "the prior.",
)
_OF_ARMS = (
    "Each ratio is of an arm to {}, over the dates shown. Each arm is first divided by what it "
    "would have had with no intervention from then, so chance differences between their sites drop "
    "out. Sites count equally, and have the community's true values."
)


def effects(
    fit: FitLike,
    *,
    by: str | None = None,
    against: str | None = None,
    start: str | date | None = None,
    ages: ArrayLike = (0, OPEN_BAND_END_YEARS),
    progress: bool = True,
) -> pd.DataFrame:
    """Return each estimated effect beside its prior, or the contrasts between a trial's arms.

    See docs/trials.md.

    Parameters
    ----------
    fit
        A fit through time, or its file.
    by, against
        A column of the sites table that holds the arms, and the arm to compare the others with.
        Where several sites share each curve, arms are compared within each curve's sites.
    start
        The day from which they are compared. By default it is that of the first intervention after
        the first observations.
    ages
        The edges of the age bands in which they are compared, in years.

    Returns
    -------
    pandas.DataFrame
        A row for each `effect`, with its `median` and 95% limits, those of its `prior`, and how far
        the data `moved` it and how much was `learnt`. With `by`, a row for each arm and band, with
        its `incidence_ratio`, `prevalence_ratio`, their limits, and the `probability_fewer_cases`.

    Examples
    --------
    >>> trial = mf.simulate("griffin2014_dynamic", sites=1, seed=1).data
    >>> fit = mf.fit("griffin2014_dynamic", trial, chains=1, draws=5, tune=5, progress=False)
    >>> mf.effects(fit)[["effect", "prior"]]
                               effect  prior
    0  strength of mda (simulated_01)    1.0
    """
    fit = as_fit(fit)
    if not paper_of(as_model(fit)).through_time:
        raise InputError(
            f"{fit.name} is steady, and has no interventions. Fit griffin2014_dynamic."
        )
    if (by is None) != (against is None):
        raise InputError("To compare arms, give both by and against, such as arm and control.")
    warn(problems_of(fit) + doubts_of(fit))
    if by is None or against is None:
        if not (rows := [_beside_prior(*each) for each in _effects_in(fit)]):
            raise InputError("The fit has no intervention within its data, and so no effect.")
        return with_notes(pd.DataFrame(rows), *_OF_EFFECTS, simulated=fit.data.simulated)
    table = pd.concat(_contrasts(fit, by, against, start, age_edges(ages), progress))
    note = _OF_ARMS.format(against)
    return with_notes(table.reset_index(drop=True), note, simulated=fit.data.simulated)


def _effects_in(fit: Fit) -> Iterator[tuple[str, Prior, Floats]]:
    model, draws = as_model(fit), flatten(fit.posterior)
    for name, prior in model.priors.items():
        is_effect = owner_of(name) or declaration(model, name).meaning == NAMED_EFFECT
        if is_effect and isinstance(prior, Prior) and name in draws:
            yield name, prior, draws[name]
    if "effect_error" not in draws:
        return
    kinds = {strength_term(kind): kind for kind in KINDS}
    errors = dict(zip(fit.posterior.indexes["term"], draws["effect_error"].T, strict=True))
    for label in sorted(errors, key=lambda label: label.rpartition(", ")[2] not in kinds):
        sites, _, term = label.rpartition(", ")
        if term in kinds:
            yield f"strength of {kinds[term]} ({sites})", _STRENGTH, 1 + errors[label] / 2
        else:
            yield f"error of {term} ({sites})", Normal(0, 1), errors[label]


def _beside_prior(name: str, prior: Prior, draws: Floats) -> dict[str, str | float]:
    """`moved` and `learnt` are on the scale where the prior is a standard normal."""
    deviates = ndtri(np.clip(distribution(prior).cdf(draws), 1e-15, 1 - 1e-15))
    before = distribution(prior).ppf(MEDIAN_AND_INTERVAL)
    return {
        "effect": name,
        **dict(zip(("median", "low", "high"), summarise(draws), strict=True)),
        **dict(zip(("prior", "prior_low", "prior_high"), before, strict=True)),
        "moved": deviates.mean(),
        "learnt": max(1 - deviates.var(), 0),
    }


def _contrasts(
    fit: Fit, by: str, against: str, start: str | date | None, edges_years: Floats, progress: bool
) -> Iterator[pd.DataFrame]:
    data = paper_of(model := as_model(fit)).dated(fit.data)
    history, sites = History(model, data), data["sites"]
    arms = group_names(sites, by).set_axis(sites["site"])
    against = one_of("against", against, arms.unique())
    curves = pd.Series({site: curve.name for site, curve in history.curves.items()})
    trials = curves if curves.duplicated().any() else pd.Series("", curves.index)
    compared = {x: own for x, own in arms.groupby(trials) if {against} < {*own}}
    if not compared:
        raise InputError(f"No curve is shared by {against} and another arm. Check curve_by.")
    for trial, own in compared.items():
        first = (
            _first_day(fit, history, own.index)
            if start is None
            else period_of("start", start).start
        )
        last = observed_periods(fit.data).loc[own.index, "date_to"].max()
        with unwarned():
            months = project(
                fit,
                site=own.index.tolist(),
                start=first,
                years=max(int(last[:4]) - first.year, 0) + 1,
                by="month",
                ages=edges_years,
                against=(without := f"{WITHOUT_FROM}{first}"),
                as_draws=True,
                progress=progress,
            )
        assert isinstance(months, xr.Dataset)
        months = months[[*_RATIOS.values()]].sel(date_from=slice(None, max(last, str(first))))
        totals = (
            months.sum("date_from").groupby(own.rename(by).rename_axis("site").to_xarray()).sum()
        )
        changes = totals.sel(scenario="none") / totals.sel(scenario=without)
        ratios = (
            changes.drop_sel({by: against}) / changes.sel({by: against}, drop=True)
        ).transpose("draw", by, "age_from")
        rows = ratios.isel(draw=0).coords.to_dataset().to_dataframe([by, "age_from"]).reset_index()
        yield rows[[by, "age_from", "age_to"]].assign(
            **({"curve": trial} if len(compared) > 1 else {}),
            date_from=str(first),
            date_to=str(months["date_to"].max().item()),
            **as_columns({x: summarise(ratios[name]) for x, name in _RATIOS.items()}),
            probability_fewer_cases=(ratios["clinical_incidence"] < 1).mean("draw").data.ravel(),
        )


def _first_day(fit: Fit, history: History, sites: "pd.Index[str]") -> date:
    rows = observed_rows(fit.data)
    baseline = rows[rows["site"].isin(sites)].groupby("site")["date_to"].min().min()
    days = (x.row.date for site in sites for x in history.plans.of_site(site) if x.row.is_fitted)
    if (first := min((day for day in days if day > baseline), default=None)) is None:
        raise InputError("No intervention follows the first observations. Give a start.")
    return date.fromisoformat(first)

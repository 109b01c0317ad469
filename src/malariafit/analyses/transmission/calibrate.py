"""`calibrate`: each site's EIR and incidence from its surveys, with the biology held as it is."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from malariafit.analyses.transmission.ensemble import Ensemble, Measure, PosteriorLike, Values
from malariafit.analyses.transmission.site_estimates import (
    Biology,
    Estimates,
    Flags,
    estimate_sites,
)
from malariafit.arrays import Floats, Indices
from malariafit.biology.transmission.equilibrium import STEADY_NOTE
from malariafit.constants import OPEN_BAND_END_YEARS
from malariafit.errors import DataError, warn
from malariafit.modelling.model import model
from malariafit.papers.griffin2014.detection import RDT_MODEL, RDT_PARAMETERS, refuse_rdt_rows
from malariafit.papers.griffin2014.survey_rows import microscopy_partners, pooled_rows
from malariafit.parallel import workers_at
from malariafit.progress import Progress
from malariafit.tables.data import Data, with_sites
from malariafit.tables.findings import name_some
from malariafit.tables.steady import steady_warnings
from malariafit.validation import EIR_RANGE, USUAL_AGES, age_edges
from malariafit.workflow.arguments import DataLike
from malariafit.workflow.read import read
from malariafit.workflow.results import with_notes

_SITES_AT_ONCE, _CURVES_AT_ONCE = 125, 4000
_COUNTS = ["site", "measure", "positive", "examined"]
_NOT_CONVERGED = (
    "The quadrature did not converge for {}, so do not use those results (converged). Very large "
    "counts with little scatter can cause this: raise inv_theta or sigma_p."
)
_CONTRADICTS_PRIOR = (
    "The survey contradicts the EIR's prior at {} (contradicts_counts), so the result is a "
    "compromise that may fit neither. Check the counts, and that the EIR is per adult per year; "
    "or widen the prior."
)
_CONTRADICTS_MODEL = (
    "The result contradicts the counts at {} (contradicts_counts): no EIR that the prior allows "
    "comes near all the rows. Check the counts, ages, tests and prior, and give surveys of "
    "different times or places their own sites."
)
_TWO_MODES = (
    "The EIR's posterior has two modes at {} (two_modes), and its median or a limit falls between "
    "them, where a slight change would move it far. Check whether the rows and the prior disagree."
)
_HIGHEST_PLAUSIBLE_EIR = 30_000
_IMPLAUSIBLE = (
    f"The EIR's interval passes {_HIGHEST_PLAUSIBLE_EIR:,} at {{}}. That is far beyond any "
    "measured, and the prior is cut off near a million. Check the counts, or narrow the prior."
)
_PRIOR_SETS_BOTH = "Only the prior sets the EIR of {}: the counts say little more (set_by_prior)."
_PRIOR_SETS_LOWER = "The prior, not the counts, sets the EIR's lower limit at {} (set_by_prior)."
_PRIOR_SETS_UPPER = "The prior, not the counts, sets the EIR's upper limit at {} (set_by_prior)."
_MEANING = (
    "Each estimate is a median with its 95% interval. EIR is infectious bites per adult per year. "
    "Prevalence is by microscopy at ages 2 to 10. Incidence is per person per year, as daily "
    "visits would find it."
)
_SCATTER = (
    "Counts are overdispersed (inv_theta), and each site has its own unknown study effect "
    "(sigma_p) and treated fraction, even where sites share a study or a treatment group."
)


def calibrate(
    data: DataLike,
    *,
    posterior: PosteriorLike = None,
    ages: ArrayLike = USUAL_AGES,
    rdt: bool = False,
    values: Values | None = None,
    draws: int = 1000,
    seed: int = 0,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Return each site's EIR, prevalence and incidence, with 95% intervals, from its surveys.

    The surveys update each site's priors, and never the biology. See docs/calibrating.md.

    Parameters
    ----------
    data
        Data with a prevalence table, and perhaps a sites table of priors.
    posterior
        A `Fit`, its file or a table from `import_draws`; or a model, for its point values. By
        default it is the 1,000 published draws.
    ages
        The edges of the bands for which incidence is also given, in years.
    rdt
        Whether to read rapid tests, through their link to microscopy.
    values
        Numbers or priors to use in the place of some parameters' draws, such as ``sigma_p``.
    draws, seed
        The most draws to use, and the seed of any parameters that they lack.
    scheduler
        The address of a Dask scheduler to do the work.

    Returns
    -------
    pandas.DataFrame
        A row for each site. Each estimate is a median, with 95% limits in ``_low`` and ``_high``.

        - ``eir``: infectious bites per adult per year.
        - ``prevalence``: the share positive by microscopy at ages 2 to 10.
        - ``incidence``, ``severe_incidence``, and ``incidence_0_5`` and so on for each band of
          `ages`: episodes per person per year.
        - ``positive``, ``examined``: the counts that were used.
        - ``surveyed_prevalence``: the share that a very large survey of the same people by the
          same study would find.
        - ``set_by_prior``: which limits of the EIR the counts do not set: "neither", "lower",
          "upper" or "both".
        - ``contradicts_counts``, ``two_modes``, ``converged``: true or false. A `FitWarning`
          names the sites whose results contradict their counts, have a median or a limit between
          two modes, or did not converge.

    Examples
    --------
    >>> survey = {"site": ["A"], "age_from": 2, "age_to": 10, "positive": 31, "examined": 100}
    >>> sites = calibrate(pd.DataFrame(survey), posterior="griffin2014", progress=False)
    """
    shown, edges_years = Progress(progress), age_edges(ages)
    given = read(data)
    if "prevalence" not in given:
        raise DataError(f"{given.name or 'The data'} has no prevalence table. Add one.")
    tables = with_sites(given)
    ensemble = Ensemble.of(posterior, draws, seed)
    _settle_model(ensemble, tables, rdt, values or {})
    sites = _checked_sites(tables)
    rows, row_notes = _rows_to_read(tables)
    bands = rows[["test", "age_from", "age_to"]].drop_duplicates()
    rows["measure"] = rows.groupby(list(bands), sort=False).ngroup()
    rows["site"] = pd.Index(sites["site"]).get_indexer(pd.Index(rows["site"]))
    reported = _reported(edges_years)
    distinct, alike = _distinct_sites(sites, rows)

    with workers_at(scheduler, shown) as workers:
        observed = [Measure(*band) for band in bands.itertuples(index=False)]
        biology = Biology.of(ensemble, observed, list(reported.values()), shown)
        results: list[Estimates] = []
        with shown.task(f"Calibrating {len(sites)} sites", len(distinct)) as update:
            for result in workers.map(_tasks(sites.iloc[distinct], rows, biology)):
                results.append(result)
                update(sum(len(each.converged) for each in results))

    found = Estimates(*(np.concatenate(parts)[alike] for parts in zip(*results, strict=True)))
    table = _table(sites, rows, list(reported), found)
    problems, remarks = _doubts(sites["site"], found)
    problems += steady_warnings(given, "calibrate", ("prevalence",))
    warn(problems)
    notes = (*problems, *remarks, *tables.notes, *row_notes, *ensemble.notes, _SCATTER, _MEANING)
    return with_notes(table, *notes, STEADY_NOTE, simulated=tables.simulated or ensemble.simulated)


def _settle_model(ensemble: Ensemble, data: Data, rdt: bool, values: Values) -> None:
    read = ["sigma_p", "inv_theta", *(parameter.name for parameter in RDT_PARAMETERS)]
    if ensemble.model.options["rdt"] == "refused":
        if rdt:
            linked = model(RDT_MODEL)
            priors = {parameter.name: linked.priors[parameter.name] for parameter in RDT_PARAMETERS}
            ensemble.change(priors, read, rdt=linked.options["rdt"])
        else:
            refuse_rdt_rows(data, "Pass --rdt (in Python, rdt=True)")
    ensemble.change(values, read)


def _checked_sites(data: Data) -> pd.DataFrame:
    sites, (lowest, highest) = data["sites"], np.log(EIR_RANGE)
    for row in sites.index[~sites["log_eir_mean"].between(lowest, highest)]:
        raise DataError(
            f"{data.locate('sites', row)}: log_eir_mean is {sites['log_eir_mean'][row]:g}, but "
            f"must be from {lowest:.1f} to {highest:.1f}. Give the natural log of the EIR."
        )
    return sites


def _rows_to_read(data: Data) -> tuple[pd.DataFrame, list[str]]:
    rows, notes = pooled_rows(data["prevalence"])
    repeats = np.maximum(microscopy_partners(rows, "pcr"), microscopy_partners(rows, "rdt")) >= 0
    if repeats.any():
        notes.append(
            f"{repeats.sum()} PCR or RDT rows are left out, as the same people had microscopy."
        )
    if unread := [name for name in data if name not in ("sites", "prevalence")]:
        notes.append(f"Only prevalence is read, not {' or '.join(unread)}. `fit` reads them all.")
    if unseen := len(data["sites"]) - rows["site"].nunique():
        notes.append(f"{unseen} sites have no prevalence rows, and so keep their priors.")
    return rows[~repeats].reset_index(drop=True), notes


def _reported(edges_years: Floats) -> dict[str, Measure]:
    everyone = 0.0, OPEN_BAND_END_YEARS
    return {
        "prevalence": Measure("microscopy", 2.0, 10.0),
        "incidence": Measure("clinical_incidence", *everyone),
        "severe_incidence": Measure("severe_incidence", *everyone),
        **{
            f"incidence_{start:g}_{end:g}": Measure("clinical_incidence", start, end)
            for start, end in pairwise(edges_years)
        },
    }


def _distinct_sites(sites: pd.DataFrame, rows: pd.DataFrame) -> tuple[Indices, Indices]:
    """Return the first sites with each set of priors and counts, and which set each site has."""
    priors = sites[["log_eir_mean", "log_eir_sd", "treated_alpha", "treated_beta"]]
    evidence = list(priors.itertuples(index=False, name=None))
    for site, *row in rows[_COUNTS].sort_values(_COUNTS).itertuples(index=False, name=None):
        evidence[site] += tuple(row)
    alike = pd.Series(evidence).factorize()[0]
    return np.unique(alike, return_index=True)[1], alike


def _tasks(
    sites: pd.DataFrame, rows: pd.DataFrame, biology: Biology
) -> Iterator[partial[Estimates]]:
    """Yield a task for each run of sites, with only the predictions that its rows need."""
    rows = rows.loc[rows["site"].isin(sites.index), _COUNTS].sort_values("site", kind="stable")
    first_row = np.append(np.searchsorted(rows["site"], sites.index), len(rows))
    most_rows, first = _CURVES_AT_ONCE // len(biology.draws.dispersions), 0
    while first < len(sites):
        fitting = int(np.searchsorted(first_row, first_row[first] + most_rows, "right")) - 1
        last = min(max(fitting, first + 1), first + _SITES_AT_ONCE)
        theirs = rows[first_row[first] : first_row[last]]
        needed, measure = np.unique(theirs["measure"], return_inverse=True)
        part = biology.only(needed)
        yield partial(estimate_sites, sites.iloc[first:last], theirs.assign(measure=measure), part)
        first = last


def _table(
    sites: pd.DataFrame, rows: pd.DataFrame, names: Sequence[str], found: Estimates
) -> pd.DataFrame:
    def with_limits(values: Floats, *quantities: str) -> pd.DataFrame:
        columns = [f"{name}{end}" for name in quantities for end in ("", "_low", "_high")]
        return pd.DataFrame(values.reshape(len(sites), -1), columns=columns)

    counts = rows.groupby("site")[["positive", "examined"]].sum().reindex(sites.index, fill_value=0)
    parts = [
        sites[["site"]],
        with_limits(found.quantities, "eir", *names),
        counts,
        with_limits(found.surveyed_prevalence, "surveyed_prevalence"),
    ]
    return pd.concat(parts, axis=1).assign(
        set_by_prior=found.set_by_prior,
        contradicts_counts=found.contradicts_prior | found.contradicts_model,
        two_modes=found.two_modes,
        converged=found.converged,
    )


def _doubts(names: "pd.Series[str]", found: Estimates) -> tuple[list[str], list[str]]:
    """Return the warnings about these sites, and the notes that are no cause for one."""

    def about(*cases: tuple[Flags, str]) -> list[str]:
        return [
            text.format(name_some(names[applies].tolist(), most=5))
            for applies, text in cases
            if applies.any()
        ]

    problems = about(
        (~found.converged, _NOT_CONVERGED),
        (found.quantities[:, 0, 2] > _HIGHEST_PLAUSIBLE_EIR, _IMPLAUSIBLE),
        (found.contradicts_prior, _CONTRADICTS_PRIOR),
        (found.contradicts_model, _CONTRADICTS_MODEL),
        (found.two_modes, _TWO_MODES),
    )
    remarks = about(
        (found.set_by_prior == "both", _PRIOR_SETS_BOTH),
        (found.set_by_prior == "lower", _PRIOR_SETS_LOWER),
        (found.set_by_prior == "upper", _PRIOR_SETS_UPPER),
    )
    return problems, remarks

"""`calibrate`: each site's EIR and incidence from its surveys, with the biology held as it is."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from scipy.interpolate import BarycentricInterpolator, CubicSpline
from scipy.special import expit, logit

from malariafit.applications import arguments
from malariafit.applications.arguments import DataLike
from malariafit.applications.ensembles import Ensemble, Measure, PosteriorLike, Values
from malariafit.biology.ages import OPEN_BAND_END_YEARS
from malariafit.errors import DataError
from malariafit.inference.posterior import MEDIAN_AND_INTERVAL
from malariafit.likelihoods import sites as quadrature
from malariafit.likelihoods.families import BetaBinomial
from malariafit.ops.compiling import interpret
from malariafit.ops.kernel import Floats, Indices, kernel_array
from malariafit.papers.griffin2014.diagnostics import RDT_MODEL, RDT_PARAMETERS, refuse_rdt_rows
from malariafit.papers.griffin2014.rows import microscopy_partners, pooled_rows
from malariafit.parallel import GRAPH_LOCK, workers_at
from malariafit.progress import Progress
from malariafit.tables import Data, read, with_sites

_SITES_AT_ONCE = 125
_POINTS_A_SITE = 4000
_LOG_DISPERSION_STEP = 0.4
_FEW_TREATED_NODES, _MANY_TREATED_NODES = 4, 12
_TREATED_LAYERS = (np.polynomial.chebyshev.chebpts1(4) + 1) / 2
_GOLDEN_STEP = (math.sqrt(5) - 1) / 2
_LEAST = 1e-14  # keeps logs and logits finite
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
    ages: ArrayLike = arguments.USUAL_AGES,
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
    """
    shown, edges_years = Progress(progress), arguments.age_edges(ages)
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

    with workers_at(scheduler, shown) as workers:
        observed = [Measure(*band) for band in bands.itertuples(index=False)]
        biology = _Biology.of(ensemble, observed, list(reported.values()), shown)
        results: list[Floats] = []
        with shown.task(f"Calibrating {len(sites)} sites", len(sites)) as update:
            for result in workers.map(_tasks(sites, rows, biology)):
                results.extend(result)
                update(len(results))

    columns = [f"{name}{end}" for name in ("eir", *reported) for end in ("", "_low", "_high")]
    counts = rows.groupby("site")[["positive", "examined"]].sum().reindex(sites.index, fill_value=0)
    estimates = pd.DataFrame(np.reshape(results, (len(sites), -1)), columns=columns)
    table = pd.concat([sites["site"], estimates, counts], axis=1)
    notes = (*tables.notes, *row_notes, *ensemble.notes, _SCATTER, _MEANING)
    return arguments.with_notes(table, *notes, simulated=tables.simulated or ensemble.simulated)


def _settle_model(ensemble: Ensemble, data: Data, rdt: bool, values: Values) -> None:
    read = ["sigma_p", "inv_theta", *(parameter.name for parameter in RDT_PARAMETERS)]
    if ensemble.model.options["rdt"] == "refused":
        if rdt:
            linked = arguments.model(RDT_MODEL)
            priors = {parameter.name: linked.priors[parameter.name] for parameter in RDT_PARAMETERS}
            ensemble.change(priors, read, rdt=linked.options["rdt"])
        else:
            refuse_rdt_rows(data, "Pass --rdt (in Python, rdt=True)")
    ensemble.change(values, read)


def _checked_sites(data: Data) -> pd.DataFrame:
    sites, (lowest, highest) = data["sites"], np.log(arguments.EIR_RANGE)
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


@dataclass(frozen=True)
class _Biology:
    """What each draw predicts at every EIR, and how far it lets a survey stray from that."""

    logits: quadrature.Table
    log_reported: quadrature.Table
    effect_sd: Floats
    dispersions: Floats
    dispersion_of_draw: Indices
    treated_nodes: int

    @classmethod
    def of(
        cls,
        ensemble: Ensemble,
        observed: Sequence[Measure],
        reported: Sequence[Measure],
        progress: Progress,
    ) -> "_Biology":
        measures, knots = [*observed, *reported], quadrature.LOG_EIR_KNOTS
        shape = len(measures), ensemble.count, len(_TREATED_LAYERS), len(knots)
        table, done = np.empty(shape, np.float32), 0
        for some in ensemble.solutions(measures, _TREATED_LAYERS, knots, progress):
            shares, others = np.split(np.maximum(some, _LEAST).swapaxes(0, 1), [len(observed)])
            scaled = [logit(np.minimum(shares, 1 - _LEAST)), np.log(others)]
            table[:, done : done + len(some)] = np.concatenate(scaled)
            done += len(some)

        # Each dispersion needs its own splines, so they are rounded, in steps from their median.
        usual = np.median(ensemble["inv_theta"])
        steps = np.round(np.log(ensemble["inv_theta"] / usual) / _LOG_DISPERSION_STEP)
        levels, level = np.unique(usual * np.exp(steps * _LOG_DISPERSION_STEP), return_inverse=True)
        # The quadrature starts from where it ended in the last draw, so like follows like.
        typical = table[len(observed), :, 0, int(np.searchsorted(knots, 0))]
        order = np.lexsort(np.stack([typical, level]))
        logits, log_reported = np.split(table.take(order, axis=1), [len(observed)])
        effect_sd = ensemble["sigma_p"][order]
        # Study effects and many different draws blur the gaps between the treated nodes.
        is_blurred = len(np.unique(typical)) >= 100 and np.median(effect_sd) > 0.2
        nodes = _FEW_TREATED_NODES if is_blurred else _MANY_TREATED_NODES
        return cls(logits, log_reported, effect_sd, levels, level[order], nodes)


def _tasks(sites: pd.DataFrame, rows: pd.DataFrame, biology: _Biology) -> Iterator[partial[Floats]]:
    """Yield a task for each run of sites, with only the predictions that its rows need."""
    rows = rows.sort_values("site", kind="stable")
    for first in range(0, len(sites), _SITES_AT_ONCE):
        some = sites[first : first + _SITES_AT_ONCE]
        theirs = rows[rows["site"].between(first, some.index[-1])]
        needed, measure = np.unique(theirs["measure"], return_inverse=True)
        part = replace(biology, logits=biology.logits[needed])
        yield partial(_estimates, some, theirs.assign(measure=measure), part)


def _estimates(sites: pd.DataFrame, rows: pd.DataFrame, biology: _Biology) -> Floats:
    """Return the median and the interval's ends, by (site, quantity)."""
    draws = len(biology.effect_sd)
    alpha, beta = sites[["treated_alpha", "treated_beta"]].to_numpy(float).T
    treated, weights = quadrature.beta_nodes(alpha, beta, biology.treated_nodes)
    layers = BarycentricInterpolator(_TREATED_LAYERS, np.eye(len(_TREATED_LAYERS)), rng=0)
    arrays = (
        sites["log_eir_mean"].to_numpy(float),
        sites["log_eir_sd"].to_numpy(float),
        weights,
        layers(treated),
        np.searchsorted(rows["site"], [*sites.index, sites.index[-1] + 1]),
        rows["measure"].to_numpy(np.int64),
        _likelihood_splines(rows, biology.dispersions),
    )
    surveys = quadrature.Surveys(*map(kernel_array, arrays))

    # Every draw gets as many points as any other, which is what keeps the biology as it was.
    each = math.ceil(_POINTS_A_SITE / draws)
    levels = (np.arange(each) + (0.5 + _GOLDEN_STEP * np.arange(draws)[:, None]) % 1) / each
    by_draw = biology.logits, biology.dispersion_of_draw, biology.effect_sd
    logits, dispersion, effect_sd = map(kernel_array, by_draw)
    log_eir, node = quadrature.posterior_points(surveys, logits, dispersion, effect_sd, levels)
    others = quadrature.values_at(
        kernel_array(biology.log_reported), surveys.layer_weights, log_eir, node
    )
    logs = [
        np.quantile(points.reshape(len(sites), -1), MEDIAN_AND_INTERVAL, axis=1).T
        for points in (log_eir, *others)
    ]
    return np.exp(np.stack(logs, axis=1))


def _likelihood_splines(rows: pd.DataFrame, dispersions: Floats) -> Floats:
    """Return each row's log likelihood against logit prevalence, under each dispersion."""
    knots = quadrature.LOGIT_KNOTS
    if rows.empty:
        return np.empty((len(dispersions), 0, len(knots) - 1, 4))
    family = BetaBinomial(rows["examined"].to_numpy(), np.full(len(rows), -1))
    with GRAPH_LOCK:
        counts = pt.as_tensor(rows["positive"].to_numpy(float))
        shares = pt.as_tensor(np.tile(expit(knots)[:, None], len(rows)))
        graph = family.log_density(counts, 0.0, shares, pt.as_tensor(dispersions[:, None, None]))
        function = interpret([], graph)
    return np.transpose(CubicSpline(knots, function(), axis=1).c, (2, 3, 1, 0))

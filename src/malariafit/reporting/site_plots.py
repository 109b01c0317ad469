"""Each site's EIR, against what was believed of it before the fit."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from scipy.special import ndtri

from malariafit.errors import InputError
from malariafit.inference.fit_file import Fit, as_fit
from malariafit.inference.posterior import MEDIAN_AND_INTERVAL
from malariafit.modelling.model import as_model, paper_of, problem_of
from malariafit.reporting import canvas
from malariafit.reporting.lettering import show_as_typed
from malariafit.specification import site_models
from malariafit.specification.priors import Prior, distribution
from malariafit.tables.definitions.sites import has_measured_eir
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.fitted_sites import place_names, site_transmission

_MOST_IN_A_COLUMN, _MOST_NAMED = 24, 80
_LIMITS = ["median", "low", "high"]
_PRIOR = [f"prior_{name}" for name in _LIMITS]


def site_eirs(fit: FitLike) -> Figure:
    """Plot each site's fitted EIR against its prior, from the lowest up, with 95% intervals.

    Returns
    -------
    matplotlib.figure.Figure
        A line for each site, in bites per adult per year or in the paper's own measure of
        transmission. Of more than 80 sites, none is named.

    Examples
    --------
    >>> figure = mf.plots.site_eirs("fit.nc")
    >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
    ['Manhiça', 'B/north', '007']
    """
    fit = as_fit(fit)
    return draw_site_eirs(fit, problem_of(fit).priors)


def draw_site_eirs(fit: Fit, priors: Mapping[str, Prior]) -> Figure:
    table, paper = _intervals(fit, priors).sort_values("median"), paper_of(as_model(fit))
    are_named = len(table) <= _MOST_NAMED
    columns = 2 if are_named and len(table) > _MOST_IN_A_COLUMN else 1
    lines = -(-len(table) // columns)
    height_inches = 0.5 + 0.21 * lines if are_named else 5
    figure, every = canvas.panels(columns, 2, height_inches, simulated=fit.data.simulated)
    for number, axes in enumerate(every):
        own = table[number * lines : (number + 1) * lines]
        _forest(axes, own, are_named)
        axes.set(xscale="log", ylim=(lines - 0.4, -0.6))
        axes.set_xlim(np.nanmin(table) / 1.4, np.nanmax(table) * 1.4)
        if np.nanmax(table) < 100 * np.nanmin(table):
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.xaxis.set_major_formatter(canvas.PLAIN_NUMBERS)
        axes.minorticks_off()
        axes.grid(axis="x", color=canvas.FAINT, lw=0.6)
        across = next(iter(paper.axes.values())).label
        if paper.through_time:
            across += ", before any intervention"
        axes.set_xlabel(across, fontsize=9)
    canvas.shared_legend(figure)
    return figure


def _intervals(fit: Fit, priors: Mapping[str, Prior]) -> pd.DataFrame:
    """Return the posterior's and the prior's medians and limits, by the name of each place."""
    if (draws := site_transmission(fit)) is None:
        raise InputError(f"The fit of {fit.name} did not estimate each site's transmission.")
    sites, name = draws["site"].to_numpy(), str(draws.name)
    table = pd.DataFrame(draws.quantile(MEDIAN_AND_INTERVAL, ["chain", "draw"]).T, sites, _LIMITS)
    levels, model = np.array(MEDIAN_AND_INTERVAL)[:, None], as_model(fit)
    held = priors.keys() - model._added  # a fit does not hold a prior that was set in PyMC
    if site_models.EIR in site_models.chosen_formulas(model.options):
        # Under a formula, a site has no prior of its own but a measurement, if that.
        known = fit.data["sites"].set_index("site")
        known = known[has_measured_eir(known)].reindex(sites)
        mean, sd = known["log_eir_mean"].to_numpy(), known["log_eir_sd"].to_numpy()
        limits = np.exp(mean + ndtri(levels) * sd)
    elif f"log_{name}" in held:
        limits = np.exp(distribution(priors[f"log_{name}"]).ppf(levels))
    elif name in held:
        limits = distribution(priors[name]).ppf(levels)
    else:
        limits = np.nan
    table[_PRIOR] = np.broadcast_to(limits, (3, len(sites))).T
    return table.rename(index=place_names(fit.data).to_dict())


def _forest(axes: Axes, sites: pd.DataFrame, are_named: bool) -> None:
    line, scale = np.arange(len(sites)), 1 if are_named else 0.25
    (median, low, high), (centre, least, most) = sites[_LIMITS].T.values, sites[_PRIOR].T.values
    if np.isfinite(centre).any():
        axes.hlines(line, least, most, color=canvas.PALE, lw=7 * scale, label="prior, 95% interval")
        axes.plot(centre, line, "|", color=canvas.GREY, ms=7 * scale, label="prior median")
    label = "posterior, 95% interval"
    axes.hlines(line, low, high, color=canvas.BLUE, lw=1.5 * scale, label=label)
    axes.plot(median, line, "o", color=canvas.BLUE, ms=4 * scale**0.5, label="posterior median")
    axes.set_yticks(*((line, sites.index) if are_named else ([],)))
    axes.tick_params(axis="y", length=0)
    axes.set_ylabel("" if are_named else f"{len(sites):,} sites", fontsize=9)
    show_as_typed(*axes.get_yticklabels())

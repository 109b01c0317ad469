"""Plots of the parameters: against their priors, along the chains, and their sensitivity."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from malariafit.arrays import Floats
from malariafit.errors import InputError
from malariafit.inference.fit_file import Fit, as_fit
from malariafit.inference.posterior import elements, global_names
from malariafit.inference.sensitivity import SENSITIVE, power_scaling
from malariafit.modelling.model import as_model
from malariafit.reporting import canvas
from malariafit.reporting.lettering import show_as_typed
from malariafit.specification.priors import Prior, distribution
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.summary import beside_published, summary_table

_TRACES = 6


def parameters(fit: FitLike) -> Figure:
    """Plot each global parameter's posterior, beside its prior and its published interval.

    Returns
    -------
    matplotlib.figure.Figure
        A panel of densities for each parameter, in the unit that its title gives.

    Examples
    --------
    >>> mf.plots.parameters("fit.nc").savefig("parameters.png")
    """
    fit = as_fit(fit)
    model, posterior = as_model(fit), fit.posterior
    if not (names := global_names(posterior)):
        raise InputError(f"The fit of {fit.name} has no global parameters. Plot its traces.")
    priors = model.priors
    rows = beside_published(model, pd.DataFrame({"parameter": names})).to_dict("records")
    figure, every = canvas.panels(len(rows), 6, 1.35, simulated=fit.data.simulated)
    for axes, row in zip(every, rows, strict=True):
        name = row["parameter"]
        interval = [row["published_low"], row["published"], row["published_high"]]
        _density_panel(axes, posterior[name].to_numpy().ravel(), priors[name], np.array(interval))
        canvas.title(axes, f"{name} ({row['unit']})" if row["unit"] else name)
    canvas.pack(figure)
    canvas.shared_legend(figure)
    return figure


def _density_panel(axes: Axes, draws: Floats, prior: Prior | float, published: Floats) -> None:
    ends = [*np.quantile(draws, [0.002, 0.998]), *published]
    low, high = np.nanmin(ends), np.nanmax(ends)
    margin = 0.08 * (high - low) or 0.01 * abs(high)
    grid = np.linspace(low - margin, high + margin, 200)
    densities, edges = np.histogram(draws, 36, (low, high), density=True)
    outline = np.repeat(edges, 2)[1:-1], np.repeat(densities, 2)
    axes.fill_between(*outline, color=canvas.BLUE, alpha=0.6, lw=0, label="posterior")
    if isinstance(prior, Prior):
        axes.plot(grid, distribution(prior).pdf(grid), color=canvas.INK, lw=1, label="prior")
    top = 1.1 * densities.max()
    if np.isfinite(published).all():
        style = {"color": canvas.ORANGE, "marker": "o", "markevery": [1], "ms": 4, "lw": 2}
        axes.plot(published, [-0.09 * top] * 3, label="published, with 95% interval", **style)  # type: ignore[arg-type]
    axes.set(xlim=(grid[0], grid[-1]), ylim=(-0.18 * top, top), yticks=[])
    axes.spines["left"].set_visible(False)
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.xaxis.set_major_formatter(canvas.PLAIN_NUMBERS)


def traces(fit: FitLike) -> Figure:
    """Plot the chains of the six parameters that have the fewest effective draws.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each, of its value in its own unit against the number of the draw.

    Examples
    --------
    >>> mf.plots.traces("fit.nc").savefig("traces.png")
    """
    fit = as_fit(fit)
    return draw_traces(fit, summary_table(fit, local=True))


def draw_traces(fit: Fit, summary: pd.DataFrame) -> Figure:
    names, draws = elements(fit.posterior)
    worst = summary.sort_values("ess_bulk").head(_TRACES).to_dict("records")
    figure, every = canvas.panels(len(worst), 3, 1.5, simulated=fit.data.simulated)
    for axes, row in zip(every, worst, strict=True):
        axes.set_prop_cycle(color=canvas.SERIES)
        chains = draws[..., names.index(row["parameter"])]
        axes.plot(chains.T, lw=0.4, alpha=0.7, rasterized=True)  # long chains would swell an SVG
        axes.margins(x=0)
        axes.yaxis.set_major_formatter(canvas.PLAIN_NUMBERS)
        canvas.title(axes, f"{row['parameter']}: ESS {row['ess_bulk']:.0f}", width=44)
    canvas.pack(figure, "draw (a colour for each chain)")
    return figure


def prior_sensitivity(fit: FitLike) -> Figure:
    """Plot how far each global parameter moves as the priors, or the data, count for more.

    Returns
    -------
    matplotlib.figure.Figure
        Bars of power-scaling sensitivities, which have no unit. Above 0.05 is noticeable.

    Examples
    --------
    >>> mf.plots.prior_sensitivity("fit.nc").savefig("sensitivity.png")
    """
    fit = as_fit(fit)
    return draw_sensitivity(sensitivity_of(fit), fit.data.simulated)


def sensitivity_of(fit: Fit) -> pd.DataFrame:
    model = as_model(fit)
    priors = {name: each for name, each in model.priors.items() if isinstance(each, Prior)}
    return power_scaling(priors, fit.tree, model._earlier)


def draw_sensitivity(table: pd.DataFrame, simulated: bool) -> Figure:
    table = table.sort_values("prior", ascending=False)
    figure, (axes,) = canvas.panels(1, 1, 2.6, simulated=simulated)
    places = np.arange(len(table))
    axes.bar(places - 0.2, table["prior"], 0.4, color=canvas.ORANGE, label="to the priors")
    axes.bar(places + 0.2, table["likelihood"], 0.4, color=canvas.BLUE, label="to the data")
    axes.axhline(SENSITIVE, color=canvas.INK, lw=0.8, ls="--", label="noticeable")
    axes.set_xticks(places, table["parameter"], rotation=45, ha="right", rotation_mode="anchor")
    show_as_typed(*axes.get_xticklabels())
    axes.set_ylabel("sensitivity", fontsize=9)
    axes.margins(x=0.01)
    canvas.shared_legend(figure)
    return figure

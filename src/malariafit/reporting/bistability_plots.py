"""Plots of the tables that `bistability` returns."""

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from malariafit.errors import InputError
from malariafit.reporting import canvas
from malariafit.reporting.lettering import show_as_typed

_STATES = {"unstable": canvas.SKY, "bistable": canvas.ORANGE, "endemic": canvas.RED}
_REGIONS = {"no fold": "#f1f2f4", "a fold, but not this site": "#c3c7ce", "bistable": canvas.ORANGE}
_TREATMENT = "coverage", "cured", "one mass treatment"
_IMPORTATION = "imported", "imported", "infected people arrive"
_LOWEST_PREVALENCE = 1e-6
_MOST_PANELS = 24


def bistability(table: pd.DataFrame) -> Figure:
    """Plot a table from `bistability`.

    Returns
    -------
    matplotlib.figure.Figure
        By "branches", the shares infected against R0. By "sites", each one's R0 and state. By
        "region", where each site is bistable over phi and eta. By "treatment" or "importation",
        the share infected against the years since.

    Examples
    --------
    >>> mf.plots.bistability(mf.bistability(by="branches")).savefig("branches.png")
    """
    drawers = {"stable": _branches, "years": _courses, "eta": _region, "site": _sites}
    for column, draw in drawers.items():
        if column in table:
            return draw(table, table.attrs.get("simulated", False))
    raise InputError("Plot bistability by branches, sites, region, treatment or importation.")


def _branches(table: pd.DataFrame, simulated: bool) -> Figure:
    figure, every = canvas.panels(2, 2, 3, simulated=simulated)
    fold = table["r0"].idxmin()
    titles = {"prevalence": "share infected", "I1": "share with clinical infection"}
    for axes, (quantity, label) in zip(every, titles.items(), strict=True):
        stable = table[quantity].where(table["stable"])
        unstable = table[quantity].where(
            ~(table["stable"] & table["stable"].shift(fill_value=True))
        )
        axes.plot(table["r0"], stable, color=canvas.BLUE, label="stable")
        axes.plot(table["r0"], unstable, color=canvas.RED, ls="--", label="unstable")
        axes.plot([0, 1], [0, 0], color=canvas.BLUE)
        axes.plot([1, 3], [0, 0], color=canvas.RED, ls="--")
        if fold != table.index[0]:
            least = table.loc[[fold]]
            axes.axvspan(
                least["r0"].item(), 1, color=canvas.ORANGE, alpha=0.15, lw=0, label="bistable"
            )
            axes.plot(least["r0"], least[quantity], "o", color=canvas.INK, ms=5, label="fold")
        axes.set_xlim(0, 3)
        canvas.title(axes, label, width=60)
    figure.supxlabel("basic reproduction number, R0", fontsize=9)
    canvas.shared_legend(figure)
    return figure


def _sites(table: pd.DataFrame, simulated: bool) -> Figure:
    height_inches = 0.8 + 0.28 * len(table)
    figure, (r0, probabilities) = canvas.panels(2, 2, height_inches, simulated=simulated)
    places, filled = -np.arange(len(table)), np.zeros(len(table))
    if "r0_low" in table:
        r0.hlines(places, table["r0_low"], table["r0_high"], color=canvas.BLUE)
    r0.plot(table["r0"], places, "o", color=canvas.BLUE, ms=5)
    r0.axvline(1, color=canvas.GREY, lw=0.8)
    r0.set_xscale("log")
    r0.xaxis.set_major_formatter(canvas.PLAIN_NUMBERS)
    r0.xaxis.set_minor_formatter("")
    r0.set_yticks(places, table["site"])
    show_as_typed(*r0.get_yticklabels())
    canvas.title(r0, "R0, with its 95% interval" if "r0_low" in table else "R0", width=60)
    for state, colour in _STATES.items():
        share = (table["state"] == state).astype(float) if "state" in table else table[f"p_{state}"]
        probabilities.barh(places, share, 0.7, filled, color=colour, label=state)
        filled = filled + share.to_numpy()
    probabilities.set(xlim=(0, 1), yticks=[])
    for axes in (r0, probabilities):
        axes.set_ylim(0.4 - len(table), 0.6)
    canvas.title(
        probabilities, "state" if "state" in table else "probability of each state", width=60
    )
    canvas.shared_legend(figure)
    return figure


def _region(table: pd.DataFrame, simulated: bool) -> Figure:
    sites = list(table.groupby("site", sort=False))[:_MOST_PANELS]
    has_eta = table["eta"].nunique() > 1
    figure, every = canvas.panels(len(sites), 4, 2.3 if has_eta else 0.9, simulated=simulated)
    for axes, (site, rows) in zip(every, sites, strict=True):
        region = np.select([rows["bistable"], rows["r0_fold"].notna()], [2, 1], 0)  # of _REGIONS
        grid = rows.assign(region=region).pivot(index="eta", columns="phi", values="region")
        etas = grid.index.to_numpy() if has_eta else np.array([0.5, 2])
        cells = np.broadcast_to(grid.to_numpy(), (len(etas), grid.shape[1]))
        colours = ListedColormap(list(_REGIONS.values()))
        axes.pcolormesh(np.log10(grid.columns), np.log10(etas), cells, cmap=colours, vmin=0, vmax=2)
        axes.set_xticks([-1, 0, np.log10(4)], ["0.1", "1", "4"])
        ticks = [0.1, 0.3, 1] if has_eta else []
        axes.set_yticks(np.log10(ticks), [f"{tick:g}" for tick in ticks])
        canvas.title(axes, str(site))
    figure.supxlabel("infectivity of asymptomatic infection, phi", fontsize=9)
    if has_eta:
        figure.supylabel("hospitalised share, eta", fontsize=9)
    patches = [Patch(color=colour, label=label) for label, colour in _REGIONS.items()]
    figure.legend(handles=patches, loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    return figure


def _courses(table: pd.DataFrame, simulated: bool) -> Figure:
    sites = list(table.groupby("site", sort=False))[:_MOST_PANELS]
    figure, every = canvas.panels(len(sites), 4, 2, simulated=simulated)
    column, done, event = _IMPORTATION if "imported" in table else _TREATMENT
    for axes, (site, rows) in zip(every, sites, strict=True):
        for number, (share, line) in enumerate(rows.groupby(column)):
            colour, dashes = canvas.series_style(number)
            label = f"{100 * float(str(share)):g}% {done}"
            axes.plot(line["years"], line["prevalence"], color=colour, ls=dashes, label=label)
        axes.set(yscale="log", ylim=(_LOWEST_PREVALENCE, 1.5), xlim=(0, rows["years"].max()))
        canvas.title(axes, str(site))
    figure.supxlabel(f"years after {event}", fontsize=9)
    figure.supylabel("share infected", fontsize=9)
    canvas.shared_legend(figure)
    return figure

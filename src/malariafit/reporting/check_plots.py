"""The data, beside what the fitted model would have produced."""

import textwrap
from collections import ChainMap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from malariafit.arrays import Floats
from malariafit.errors import InputError, suggest
from malariafit.papers.catalogue import PAPERS
from malariafit.reporting import canvas
from malariafit.reporting.lettering import show_as_typed
from malariafit.tables.columns.gravidity import gravidity_label

MOST_PANELS = 60
_MOST_COLUMNS = 5
_AGE_TICKS_YEARS = (0, 1, 5, 15, 40, 100)


def axis_title(rows: pd.DataFrame) -> str:
    """Return what some rows of one kind measure."""
    measure, kind = rows["measure"].iloc[0], rows["kind"].iloc[0]
    # A table of checks does not say which paper it came from.
    labels = ChainMap(*(dict(paper.measure_labels) for paper in PAPERS.values()))
    if (rows["denominator"] == 1).all() and f"{kind} as rates" in labels:
        return labels[f"{kind} as rates"]
    return labels.get(measure) or labels.get(kind, str(measure))


def observations(checks: pd.DataFrame, measure: str | Sequence[str]) -> Figure:
    """Plot the data with their 95% predictive bands, by site and by age or gravidity.

    Parameters
    ----------
    checks
        The table that `ppc` returns. Of more than 60 panels, the 60 that fit worst are drawn.
    measure
        One of its measures, such as "microscopy", or a whole kind of data, such as "histology".

    Returns
    -------
    Figure
        A panel for each site, of counts over their denominators: shares, or rates per person-year.

    Examples
    --------
    >>> checks = mf.ppc("aguas2008", data="aguas2008", prior=True, draws=50)
    >>> len(mf.plots.observations(checks, "admission_rates").axes)
    4
    """
    wanted = [measure] if isinstance(measure, str) else list(measure)
    rows = checks[checks["measure"].isin(wanted)]
    if rows.empty:
        rows = checks[checks["kind"].isin(wanted)]
    if rows.empty:
        raise InputError(
            f"There are no rows of {measure!r}. {suggest(wanted[0], checks['measure'])}"
        )
    panel = rows["site"].str.replace("_", " ")
    if rows["measure"].nunique() > 1:
        panel = panel + ": " + rows["measure"] if panel.nunique() > 1 else rows["measure"]
    worst = rows["tail_probability"].groupby(panel).min().nsmallest(MOST_PANELS).index
    panels = rows[panel.isin(worst)].groupby(panel, sort=False)
    height_inches = 1.55 if len(panels) > _MOST_COLUMNS else 2.3
    simulated = checks.attrs.get("simulated", False)
    figure, every = canvas.panels(len(panels), _MOST_COLUMNS, height_inches, simulated=simulated)
    for axes, (name, of_panel) in zip(every, panels, strict=True):
        across = _draw_panel(axes, of_panel.dropna(axis=1, how="all"))
        canvas.title(axes, str(name), width=120 // min(_MOST_COLUMNS, len(panels)))
    canvas.pack(figure, across, axis_title(rows))
    canvas.shared_legend(figure)
    return figure


def _draw_panel(axes: Axes, rows: pd.DataFrame) -> str:
    """Draw the rows, and return what they are spread over."""
    across, start, end = _by_age(axes, rows) if "age_from" in rows else _by_category(axes, rows)
    observed, median, low, high = (
        rows[name].to_numpy(float) / rows["denominator"].to_numpy(float)
        for name in ("observed", "median", "low", "high")
    )
    corners = np.transpose([[start, low], [end, low], [end, high], [start, high]], (2, 0, 1))
    bands = PolyCollection(
        list(corners), facecolor=canvas.BLUE, alpha=0.22, label="95% predictive band"
    )
    axes.add_collection(bands)
    axes.hlines(median, start, end, color=canvas.BLUE, lw=1.2, label="predicted median")
    for inside, colour, label in [(True, canvas.INK, "observed"), (False, canvas.RED, "outside")]:
        if (chosen := rows["inside"].to_numpy() == inside).any():
            middle, values = ((start + end) / 2)[chosen], observed[chosen]
            marker = "o" if inside else "D"
            axes.plot(middle, values, marker, color=colour, ms=3, label=label, clip_on=False)
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(3))
    axes.yaxis.set_major_formatter(canvas.PLAIN_NUMBERS)
    return across


def _by_age(axes: Axes, rows: pd.DataFrame) -> tuple[str, Floats, Floats]:
    # A square-root axis gives infancy room without losing the adults.
    start, end = np.sqrt(rows[["age_from", "age_to"]].to_numpy()).T
    ticks = [age for age in _AGE_TICKS_YEARS if age <= rows["age_to"].max()]
    axes.set_xticks(np.sqrt(ticks), [str(age) for age in ticks])
    axes.set_xlim(0, end.max())
    return "age in years", start, end


def _by_category(axes: Axes, rows: pd.DataFrame) -> tuple[str, Floats, Floats]:
    """Rows of one category, such as the visits of one gravidity, stand side by side."""
    across, names = "", rows["row"].map(lambda name: textwrap.fill(name, 14))
    if "gravidity_from" in rows:
        limits = rows[["gravidity_from", "gravidity_to"]].astype(int).to_numpy()
        across, names = "gravidity", pd.Series([gravidity_label(*each) for each in limits])
    place, labels = pd.factorize(names)
    within = pd.Series(place).groupby(place)
    width = 0.8 / within.transform("size").to_numpy()
    start = place - 0.4 + width * within.cumcount().to_numpy()
    axes.set_xticks(range(len(labels)), labels.tolist())
    show_as_typed(*axes.get_xticklabels())
    axes.set_xlim(-0.6, len(labels) - 0.4)
    return across, start, start + 0.92 * width

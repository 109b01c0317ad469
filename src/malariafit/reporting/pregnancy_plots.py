"""Plots of the table that `pregnancy` returns."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from malariafit.biology.pregnancy.labels import OUTCOME_LABELS
from malariafit.errors import InputError
from malariafit.reporting import canvas

_BY_WEEK = {"pcr": "share positive by PCR", "placental": "share with placental infection"}
_MOST_GRAVIDITIES = 7


def pregnancy(table: pd.DataFrame) -> Figure:
    """Plot a table from `pregnancy`, with a line for each strategy and EIR.

    Returns
    -------
    matplotlib.figure.Figure
        Four panels by gravidity: the shares with any and with chronic placental infection, the days
        infected, and the risk of low birthweight. If the table has weeks, the shares infected by
        week instead. Ribbons are 95% intervals, where the table has them.

    Examples
    --------
    >>> table = mf.pregnancy(eir=100, gravidities=[1, 2, 3], fertility="illustrative_fertility")
    >>> mf.plots.pregnancy(table).savefig("pregnancy.png")
    """
    if "gravidity" not in table or not {"week", "lbw_risk"} & set(table):
        raise InputError("Give the table that `pregnancy` returns.")
    line = "EIR " + table["eir"].map("{:g}".format)
    if "strategy" in table:
        names = table["strategy"].str.replace("_", " ")
        line = names if table["eir"].nunique() == 1 else names + ", " + line
    table = table.assign(line=line)
    simulated = table.attrs.get("simulated", False)
    if "week" in table:
        shown = table["gravidity"].unique()[:_MOST_GRAVIDITIES]
        figure, every = canvas.panels(2 * len(shown), len(shown), 2.1, simulated=simulated)
        for number, (quantity, label) in enumerate(_BY_WEEK.items()):
            row = every[number * len(shown) :][: len(shown)]
            for axes, gravidity in zip(row, shown, strict=True):
                _lines(axes, table[table["gravidity"] == gravidity], "week", quantity)
                axes.set(ylim=(0, 1.05 * table.filter(like=quantity).max().max()), xlim=(0, 40))
                axes.tick_params(labelleft=axes is row[0])
                canvas.title(axes, f"gravidity {gravidity}")
            row[0].set_ylabel(label, fontsize=9)
        figure.supxlabel("week of gestation", fontsize=9)
    else:
        figure, every = canvas.panels(len(OUTCOME_LABELS), 4, 2.6, simulated=simulated)
        rows = table[(table["gravidity"] != "all") | (table["gravidity"].nunique() == 1)]
        for axes, (quantity, label) in zip(every, OUTCOME_LABELS.items(), strict=True):
            _lines(axes, rows, "gravidity", quantity, marker="o")
            axes.set_ylim(bottom=0)
            canvas.title(axes, label, width=36)
        figure.supxlabel("gravidity", fontsize=9)
    canvas.shared_legend(figure)
    return figure


def _lines(axes: Axes, rows: pd.DataFrame, across: str, quantity: str, marker: str = "") -> None:
    for number, (name, line) in enumerate(rows.groupby("line", sort=False)):
        colour, dashes = canvas.series_style(number)
        axes.plot(
            line[across], line[quantity], color=colour, ls=dashes, marker=marker, ms=3, label=name
        )
        if f"{quantity}_low" in line:
            limits = line[f"{quantity}_low"], line[f"{quantity}_high"]
            axes.fill_between(line[across], *limits, color=colour, alpha=0.18, lw=0)

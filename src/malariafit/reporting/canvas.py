"""The look that all plots share. Nothing here touches pyplot or matplotlib's global settings."""

import math
import textwrap

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

# Okabe and Ito's colours, which survive colour blindness.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
)
SERIES = (BLUE, ORANGE, GREEN, PINK, SKY, RED)
GREY, INK = "#8a8f98", "#1f2430"
WIDTH_INCHES = 10.5
PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}")


def panels(
    count: int, most_columns: int, height_inches: float, *, simulated: bool
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of axes, each row so high. It says if its data are simulated."""
    rows = max(math.ceil(count / most_columns), 1)
    columns = math.ceil(count / rows)
    figure = Figure((WIDTH_INCHES, rows * height_inches + 0.7), layout="constrained")
    every = [figure.add_subplot(rows, columns, number + 1) for number in range(count)]
    for axes in every:
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(labelsize=8, color=GREY, length=3)
    if simulated:
        figure.suptitle("Simulated data", x=0.005, ha="left", color=RED, fontsize=10, weight="bold")
    return figure, every


def series_style(number: int) -> tuple[str, str]:
    """Return a line's colour and dashes. The dashes change when the colours run out."""
    return SERIES[number % len(SERIES)], ("-", "--", ":", "-.")[number // len(SERIES) % 4]


def title(axes: Axes, text: str, width: int = 28) -> None:
    """Set a title that may be a user's text, which is never read as mathematics."""
    axes.set_title(
        textwrap.fill(text, width, max_lines=3), fontsize=9, loc="left", parse_math=False
    )


def shared_legend(figure: Figure) -> None:
    """Add one legend for all panels, with each label once."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        [*entries.values()],
        [*entries],
        loc="outside upper right",
        ncols=6 if max(map(len, entries), default=0) < 22 else 4,
        frameon=False,
        fontsize=9,
    )

"""The look that all plots share. Nothing here touches pyplot or matplotlib's global settings."""

import math
import textwrap
import unicodedata

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from malariafit.reporting.lettering import LegibleFigure, show_as_typed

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
_LINE_INCHES, _DIGIT_INCHES, _MARGIN_INCHES = 0.15, 0.07, 0.06


def panels(
    count: int, most_columns: int, height_inches: float, *, simulated: bool
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of axes, each row so high. It says if its data are simulated."""
    rows = max(math.ceil(count / most_columns), 1)
    columns = math.ceil(count / rows)
    figure = LegibleFigure((WIDTH_INCHES, rows * height_inches + 0.7), layout="constrained")
    places = figure.add_gridspec(rows, max(columns, 1))
    every = [figure.add_subplot(places[number]) for number in range(count)]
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
    if any(unicodedata.east_asian_width(letter) == "W" for letter in text):
        width = width * 3 // 5
    lines = textwrap.fill(text, width, max_lines=3)
    show_as_typed(axes.set_title(lines, fontsize=9, loc="left", y=1))


def pack(figure: Figure, across: str = "", up: str = "") -> None:
    """Label a figure of small panels, and space them by counting lines and digits.

    Matplotlib's own layout measures every text several times, which takes longer than drawing.
    """
    title_lines, tick_lines, digits = 1, 1, 0
    for axes in figure.axes:
        title_lines = max(title_lines, axes.get_title("left").count("\n") + 1)
        tick_lines = max([tick_lines, *(label.count("\n") + 1 for label in _labels(axes.xaxis))])
        digits = max([digits, *map(len, _labels(axes.yaxis))])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_label_coords(0, 0)  # or the ticks are measured, to place an empty label
    width, height = figure.get_size_inches()
    above, below = (_LINE_INCHES * lines + 0.1 for lines in (title_lines, tick_lines))
    beside, label_inches = _DIGIT_INCHES * digits + 0.2, _LINE_INCHES + _MARGIN_INCHES
    left, right = beside + (label_inches if up else 0), width - 0.2
    bottom, top = below + (label_inches if across else 0), height - above - 0.3
    rows, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    panel_width = (right - left + beside) / columns - beside
    panel_height = (top - bottom + above + below) / rows - above - below
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left / width,
        bottom / height,
        right / width,
        top / height,
        wspace=beside / panel_width,
        hspace=(above + below) / panel_height,
    )
    for heading in figure.texts:
        heading.set_y(1 - _MARGIN_INCHES / height)
    figure.supxlabel(across, y=_MARGIN_INCHES / height, fontsize=9)
    figure.supylabel(up, x=_MARGIN_INCHES / width, fontsize=9)


def _labels(axis: Axis) -> list[str]:
    return axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))


def shared_legend(figure: Figure) -> None:
    """Add one legend for all panels, with each label once."""
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    legend = figure.legend(
        [*entries.values()],
        [*entries],
        loc="outside upper right",
        ncols=6 if max(map(len, entries), default=0) < 22 else 4,
        frameon=False,
        fontsize=9,
    )
    show_as_typed(*legend.get_texts())

"""The look that all plots share. Nothing here touches pyplot or matplotlib's global settings."""

import math
import textwrap
import unicodedata

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.transforms import offset_copy

from malariafit.arrays import Floats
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
FAINT, PALE, GREY, SLATE, INK = "#e8eaed", "#d5d8dd", "#8a8f98", "#565c68", "#1f2430"
WIDTH_INCHES = 10.5
PLAIN_NUMBERS = FuncFormatter(lambda value, _: f"{value:g}")
_LINE_INCHES, _DIGIT_INCHES, _MARGIN_INCHES = 0.15, 0.07, 0.06


def panels(
    count: int, most_columns: int, height_inches: float, *, simulated: bool, triangle: bool = False
) -> tuple[Figure, list[Axes]]:
    """Return a figure with a grid of axes, each row so high. It says if its data are simulated.

    A `triangle` has none above the diagonal.
    """
    rows = max(math.ceil(count / most_columns), 1)
    columns = math.ceil(count / rows)
    figure = LegibleFigure((WIDTH_INCHES, rows * height_inches + 0.7), layout="constrained")
    places = figure.add_gridspec(rows, max(columns, 1))
    numbers = [n for n in range(count) if not triangle or n % columns <= n // columns]
    every = [figure.add_subplot(places[number]) for number in numbers]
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


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def title(axes: Axes, text: str, width: int = 28, detail: str = "") -> None:
    """Set a title, and a line of detail below it. A user's text is never read as mathematics."""
    if any(unicodedata.east_asian_width(letter) == "W" for letter in text):
        width = width * 3 // 5
    lines = textwrap.fill(text, width, max_lines=3)
    show_as_typed(axes.set_title(lines, fontsize=9, loc="left", y=1, pad=16 if detail else 6))
    if detail:
        above = offset_copy(axes.transAxes, axes.get_figure(root=True), y=5, units="points")
        show_as_typed(axes.text(0, 1, detail, transform=above, fontsize=8, color=SLATE))


def heading(figure: Figure, text: str) -> None:
    """Name the whole figure, beside any label of simulated data."""
    start_inches = 1.5 if figure.get_suptitle() else 0.05
    place = start_inches / figure.get_figwidth(), 1
    show_as_typed(figure.text(*place, text, va="top", fontsize=11, weight="bold"))


def day_numbers(dates: "pd.Series[str]") -> Floats:
    """Return ISO dates as matplotlib counts them."""
    return np.asarray(date2num(dates.to_numpy("datetime64[D]")))  # type: ignore[no-untyped-call]


def few_ticks(axis: Axis) -> None:
    """Mark about three round numbers, and none beyond the limits: ticks are slow to make."""
    low, high = axis.get_view_interval()
    ticks = MaxNLocator(3, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    axis.set_major_locator(FixedLocator([tick for tick in ticks if low <= tick <= high]))
    axis.set_major_formatter(PLAIN_NUMBERS)


def label_dates(axes: Axes) -> None:
    ticks = AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
    labels = ConciseDateFormatter(ticks)  # type: ignore[no-untyped-call]
    axes.xaxis.set(major_locator=ticks, major_formatter=labels)
    axes.xaxis.get_offset_text().set_fontsize(8)


def pack(figure: Figure, across: str = "", up: str = "") -> None:
    """Give a figure of small panels its labels and legend, and space them by counting lines.

    Matplotlib's own layout measures every text several times, which takes longer than drawing.
    """
    title_lines, tick_lines, digits = 1, 1, 0
    for axes in figure.axes:
        title_lines = max(title_lines, axes.get_title("left").count("\n") + 1 + len(axes.texts))
        tick_lines = max([tick_lines, *(label.count("\n") + 1 for label in _labels(axes.xaxis))])
        digits = max([digits, *map(len, _labels(axes.yaxis))])
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_label_coords(0, 0)  # or the ticks are measured, to place an empty label
    legend_lines = shared_legend(figure, "upper right")
    has_heading = len(figure.texts) > bool(figure.get_suptitle())
    banner = max(0.1 + 0.2 * legend_lines, 0.3) + 0.25 * has_heading
    rows, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    added = banner - 0.3 + rows * _LINE_INCHES * max(title_lines - 2, 0)
    width, height = figure.get_figwidth(), figure.get_figheight() + added
    figure.set_figheight(height)
    if has_heading and figure.legends:
        figure.legends[0].set_bbox_to_anchor((1, 1 - 0.22 / height))
    above, below = (_LINE_INCHES * lines + 0.1 for lines in (title_lines, tick_lines))
    beside, label_inches = _DIGIT_INCHES * digits + 0.25, _LINE_INCHES + _MARGIN_INCHES
    left, right = beside + (label_inches if up else 0), width - 0.2
    bottom, top = below + (label_inches if across else 0), height - above - banner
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
    for text in figure.texts:
        text.set_y(1 - _MARGIN_INCHES / height)
    for axes in figure.axes[-columns:]:
        axes.set_xlabel(across, fontsize=9)
        axes.xaxis.set_label_coords(0.5, -below / panel_height)
    figure.supylabel(up, x=_MARGIN_INCHES / width, fontsize=9)


def _labels(axis: Axis) -> list[str]:
    return axis.get_major_formatter().format_ticks(list(axis.get_majorticklocs()))


def shared_legend(figure: Figure, place: str = "outside upper right") -> int:
    """Add one legend for all panels, with each label once. Return how many lines it takes."""
    entries: dict[str, Artist] = {}
    for axes in sorted(figure.axes, key=lambda axes: not axes.patches):  # those with data first
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if not entries:
        return 0
    is_one_line = sum(len(label) + 7 for label in entries) < 14 * figure.get_figwidth()
    columns = len(entries) if is_one_line else 6 if max(map(len, entries)) < 22 else 4
    legend = figure.legend(
        [*entries.values()],
        [*entries],
        loc=place,  # type: ignore[call-overload]
        ncols=columns,
        frameon=False,
        fontsize=9,
        columnspacing=1.2,
        handlelength=1.4,
    )
    show_as_typed(*legend.get_texts())
    return math.ceil(len(entries) / columns)

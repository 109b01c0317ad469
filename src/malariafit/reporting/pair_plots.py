"""Parameters two at a time, which shows what the data cannot tell apart."""

import textwrap
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter
from scipy.stats import rankdata

from malariafit.arrays import Floats
from malariafit.errors import InputError, one_of
from malariafit.inference.fit_file import as_fit
from malariafit.inference.posterior import elements
from malariafit.modelling.model import as_model
from malariafit.reporting import canvas
from malariafit.reporting.lettering import show_as_typed
from malariafit.reporting.posterior_plots import described, main_names
from malariafit.workflow.arguments import FitLike

_USUAL_COUNT, _MOST_COUNT = 5, 8
_BINS = 48


def pairs(fit: FitLike, parameters: Sequence[str] | None = None) -> Figure:
    """Plot the joint posterior of each pair of parameters: the regions that hold 50% and 95%.

    Parameters
    ----------
    parameters
        From two to eight names, as `summary` gives them with `local`. By default, the five main
        ones that are the most strongly correlated with another.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each pair, with its rank correlation. Crosses are divergent draws.

    Examples
    --------
    >>> len(mf.plots.pairs("fit.nc", ["b_0", "I_C0", "log_eir[007]"]).axes)
    3
    """
    fit = as_fit(fit)
    model, (names, chains) = as_model(fit), elements(fit.posterior)
    asked = [parameters] if isinstance(parameters, str) else list(dict.fromkeys(parameters or ()))
    chosen = [one_of("parameters", name, names) for name in asked] or main_names(model, names)
    if len(chosen) < 2 or len(asked) > _MOST_COUNT:
        raise InputError(f"Name from two to {_MOST_COUNT} parameters, such as {names[0]}.")
    draws = chains.reshape(-1, len(names))[:, [names.index(name) for name in chosen]]
    with np.errstate(invalid="ignore", divide="ignore"):  # a chain may never have moved
        correlation = np.asarray(np.nan_to_num(np.corrcoef(rankdata(draws, axis=0).T)))
    shown = list(range(len(asked))) or _most_correlated(correlation)
    stats = fit.tree["sample_stats"]
    diverged = stats["diverging"].to_numpy().ravel().astype(bool) if "diverging" in stats else []

    side = len(shown) - 1
    inches, simulated = 7.6 / max(side, 3), fit.data.simulated
    figure, every = canvas.panels(side**2, side, inches, simulated=simulated, triangle=True)
    size = side * inches + 1.6
    figure.set_size_inches(size, size)
    figure.set_layout_engine(None)  # which would measure every label twice
    figure.subplots_adjust(1.25 / size, 1 / size, 1 - 0.2 / size, 1 - 0.65 / size, 0.12, 0.16)
    for axes, row, column in zip(every, *np.tril_indices(side), strict=True):
        x, y = shown[column], shown[row + 1]
        _regions(axes, draws[:, x], draws[:, y])
        if np.any(diverged):
            points = draws[diverged, x], draws[diverged, y]
            axes.plot(*points, "x", color=canvas.RED, ms=3, label="divergent draw")
        axes.set_title(f"r = {correlation[x, y]:.2f}", loc="right", y=1, pad=2, fontsize=8)
        for axis, at, is_edge in (axes.xaxis, x, row == side - 1), (axes.yaxis, y, column == 0):
            canvas.few_ticks(axis)
            if is_edge:
                meaning, symbol = described(model, chosen[at])
                words = textwrap.fill(meaning, 28, max_lines=3)
                show_as_typed(axis.set_label_text(f"{symbol}\n{words}", fontsize=8))
            else:
                axis.set_tick_params(label1On=False)
    figure.axes[0].fill([], [], color=canvas.BLUE, alpha=0.65, lw=0, label="50% of the posterior")
    figure.axes[0].fill([], [], color=canvas.BLUE, alpha=0.2, lw=0, label="95%")
    canvas.shared_legend(figure, "upper right")
    return figure


def _most_correlated(correlation: Floats) -> list[int]:
    couples = sorted(combinations(range(len(correlation)), 2), key=lambda at: -abs(correlation[at]))
    return list(dict.fromkeys(at for couple in couples for at in couple))[:_USUAL_COUNT]


def _regions(axes: Axes, x: Floats, y: Floats) -> None:
    """Shade the densest regions of a smoothed histogram that hold 95% and 50% of the draws."""
    limits = []
    for draws in x, y:
        low, high = np.quantile(draws, [0.005, 0.995])
        margin = 0.08 * (high - low)
        limits.append((max(low - margin, draws.min()), min(high + margin, draws.max())))
    counts, *edges = np.histogram2d(x, y, _BINS, limits)
    density = gaussian_filter(counts, 9 * len(x) ** (-1 / 6))
    falling = np.sort(density, axis=None)[::-1]
    places = np.searchsorted(falling.cumsum(), np.array([0.95, 0.5]) * len(x))
    across, up = (np.linspace(each[0], each[-1], _BINS) for each in edges)
    for level, alpha in zip(falling[places.clip(max=falling.size - 1)], (0.2, 0.55), strict=True):
        levels = [level, 2 * falling[0]]
        axes.contourf(across, up, density.T, levels, colors=[canvas.BLUE], alpha=alpha)

"""Each site's posterior of log EIR x and treated fraction f, by quadrature within each draw.

In a draw of the biology, which predicts the logit prevalences eta::

    p(x, f | counts) is proportional to Normal(x) Beta(f) L(eta(x, f))

`study_effect` gives L. The treated fraction has Gauss-Jacobi nodes. Log EIR has an even grid
over all that the prior allows, which closes in on the mass, halving its step until the density
is smooth on it. Points are then read off the distribution at given probabilities.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from malariafit.analyses.transmission.study_effect import (
    Curves,
    array_free,
    integrate_effect,
    laplace,
    log_likelihood,
)
from malariafit.arrays import Floats, Indices
from malariafit.ops.polynomials import exp, log

type Singles = NDArray[np.float32]
type Table = Singles  # (measure, draw, knot of log EIR, treated layer)

_FIRST_LOG_EIR, _EIR_STEP = -19.0, 0.5
LOG_EIR_KNOTS = _FIRST_LOG_EIR + _EIR_STEP * np.arange(68)
#: EIRs from about 1e-8 to 1e6. Priors are cut off there.
LOG_EIR_RANGE = (float(LOG_EIR_KNOTS[1]), float(LOG_EIR_KNOTS[-2]))
_LAYERS = 4
#: The treated fractions at which a `Table` is solved.
TREATED_LAYERS = (np.polynomial.chebyshev.chebpts1(_LAYERS) + 1) / 2

_WIDEST_STEP, _MOST_FIRST_POINTS = 1.0, 100
_MOST_POINTS, _MOST_HALVINGS, _SHARP_AFTER_HALVINGS = 8192, 30, 3
_MOST_SECOND_DIFFERENCE = 2.5
# Distances below the peak, in log density.
_SMOOTH_WITHIN, _CUT_OFF_WITHIN, _KEPT_WITHIN, _SEARCHED_WITHIN = 5.0, 6.0, 8.0, 12.0

# The L of a site with one measure is a function of one logit, and is remembered on a grid.
REMEMBERED_LOGITS = 512
_REMEMBERED_FROM_SD, _REMEMBERED_STEPS_AN_SD, _LOWEST_REMEMBERED = 0.25, 3.0, -28.0

_1, _2, _3 = np.arange(1, 4, dtype=np.uint64)  # unsigned indices need no check for wrapping
_kernel = array_free(cache=True, nogil=True)
_subroutine = array_free(no_cpython_wrapper=True)
_inlined = array_free(no_cpython_wrapper=True, forceinline=True)


class Surveys(NamedTuple):
    """Some sites' priors and rows.

    The curves of site s are ``first_curve[s]:first_curve[s + 1]``, one for each of its measures,
    and the rows of curve c are ``first_row[c]:first_row[c + 1]``.
    """

    log_eir_mean: Floats
    log_eir_sd: Floats
    first_curve: Indices
    measure: Indices  # (curve,)
    curves: Curves
    first_row: Indices
    positive: Floats
    examined: Floats
    remembered: Singles  # (site, scatter, logit): log L, or 0 until it is needed


class Draws(NamedTuple):
    """What each draw predicts. Those of one `scatter` share sigma_p and inv_theta."""

    logits: Table
    scatter: Indices  # (draw,)
    effect_sd: Floats  # (scatter,)
    dispersion: Indices  # (scatter,) a place in `dispersions`
    dispersions: Floats


class Rule(NamedTuple):
    """The sites and draws to integrate, and how."""

    sites: Indices
    draws: Indices
    log_node_weights: Floats  # (site, treated node)
    layer_weights: Floats  # (site, treated node, layer)
    windows: Floats  # (site, 2): where to look first in log EIR, or NaN to look everywhere
    probabilities: Floats  # (draw, point), rising within a draw
    node_probabilities: Floats  # (draw, point)
    laplace: NDArray[np.bool_]  # (site,) whether Laplace's method will do for the study effect


class Points(NamedTuple):
    """Equally likely points of each posterior, and what the quadrature found on the way."""

    log_eir: Floats  # (site, draw, point)
    node: NDArray[np.int16]
    converged: NDArray[np.bool_]  # (site,)
    windows: Floats  # (site, 2): where the mass lay, or NaN if it is too sharp to generalise
    node_shares: Floats  # (site, treated node)


class _Case(NamedTuple):
    """One site in one draw."""

    log_eir_mean: float
    log_eir_sd: float
    log_node_weights: Floats
    layer_weights: Floats
    table: Table
    draw: int
    measure: Indices
    splines: Floats
    precision: Floats
    observed: Floats
    effect_sd: float
    laplace: bool
    remembered: Singles


def beta_nodes(alpha: Floats, beta: Floats, count: int) -> tuple[Floats, Floats]:
    """Return (site, node) Gauss nodes and weights. SciPy's overflow for a narrow Beta."""
    alpha, beta, j = alpha[:, None], beta[:, None], np.arange(count)
    # The canonical moments of a Beta distribution give its Jacobi matrix.
    odd = (alpha + j) / (alpha + beta + 2 * j)
    even = j / (alpha + beta + np.maximum(2 * j - 1, 0))
    forward, backward = (1 - even) * odd, (1 - np.roll(odd, 1, axis=1)) * even
    matrix = np.zeros((len(alpha), count, count))
    matrix[:, j, j] = forward + backward
    matrix[:, j[1:], j[:-1]] = np.sqrt(forward[:, :-1] * backward[:, 1:])
    nodes, vectors = np.linalg.eigh(matrix)
    return nodes, vectors[:, 0] ** 2


def posterior_points(surveys: Surveys, draws: Draws, rule: Rule) -> Points:
    """Return points of the posterior of each site in each draw, at the rule's probabilities."""
    sites, nodes = rule.log_node_weights.shape
    shape = sites, *rule.probabilities.shape
    points = Points(
        np.zeros(shape),
        np.zeros(shape, np.int16),
        np.ones(sites, np.bool_),
        np.empty((sites, 2)),
        np.zeros((sites, nodes)),
    )
    grid, work = np.empty(_MOST_POINTS * nodes), np.empty((3, _MOST_POINTS))
    logits = np.empty((nodes, np.diff(surveys.first_curve).max()))
    _fill_points(surveys, draws, rule, points, grid, work, logits)
    return points._replace(node_shares=points.node_shares / len(rule.draws))


def values_at(table: Table, rule: Rule, points: Points) -> Singles:
    """Return log EIR and then each of a table's measures, by (quantity, site, draw, point)."""
    values = np.empty((1 + len(table), *points.log_eir.shape), np.float32)
    values[0] = points.log_eir
    _fill_values(table, rule.draws, rule.layer_weights, points.log_eir, points.node, values[1:])
    return values


def survey_moments(
    surveys: Surveys, draws: Draws, rule: Rule, points: Points, chosen: Indices
) -> Floats:
    """Return four means over the study effect w, by (mean, site, chosen point).

    They are of S and S^2, of (w / sigma_p)^2 and of the deviance. S is the mean of the rows' own
    prevalences, weighted by the numbers examined. Given q = expit(eta + w), that of k out of n is
    Beta(k + q / inv_theta, n - k + (1 - q) / inv_theta).
    """
    moments = np.zeros((5, len(rule.sites), len(chosen)))
    logits = np.empty(np.diff(surveys.first_curve).max())
    _fill_moments(surveys, draws, rule, points, chosen, moments, logits)
    return np.asarray(moments[1:] / moments[0])


@_kernel
def _fill_points(
    surveys: Surveys,
    draws: Draws,
    rule: Rule,
    points: Points,
    grid: Floats,
    work: Floats,
    logits: Floats,
) -> None:
    curves = surveys.curves
    for s in range(len(rule.sites)):
        site = rule.sites[s]
        its = slice(surveys.first_curve[site], surveys.first_curve[site + 1])
        lowest, highest, is_sharp = math.inf, -math.inf, False
        for d in range(len(rule.draws)):
            scatter, log_eir = draws.scatter[rule.draws[d]], points.log_eir[s, d]
            case = _Case(
                surveys.log_eir_mean[site],
                surveys.log_eir_sd[site],
                rule.log_node_weights[s],
                rule.layer_weights[s],
                draws.logits,
                rule.draws[d],
                surveys.measure[its],
                curves.splines[draws.dispersion[scatter]][its],
                curves.precision[draws.dispersion[scatter]][its],
                curves.observed_logit[its],
                draws.effect_sd[scatter],
                rule.laplace[s],
                surveys.remembered[site, scatter],
            )
            low, step, count, halvings = _fit_grid(case, rule.windows[s], grid, logits)
            if count == 0:
                points.converged[s], is_sharp = False, True
                break
            first, last = _marginal(grid, count, work, points.node_shares[s])
            wanted = rule.probabilities[d], rule.node_probabilities[d]
            _invert(grid, count, len(logits), work, wanted, log_eir, points.node[s, d])
            for i in range(len(log_eir)):
                log_eir[i] = low + step * log_eir[i]
            lowest, highest = min(lowest, low + first * step), max(highest, low + last * step)
            is_sharp |= halvings > _SHARP_AFTER_HALVINGS
        points.windows[s, 0] = math.nan if is_sharp else lowest
        points.windows[s, 1] = math.nan if is_sharp else highest


@_kernel
def _fill_values(
    table: Table,
    draws: Indices,
    layer_weights: Floats,
    log_eir: Floats,
    node: NDArray[np.int16],
    values: Singles,
) -> None:
    for d in range(len(draws)):
        for s in range(len(log_eir)):
            for i in range(log_eir.shape[2]):
                cubic = _cubic(log_eir[s, d, i])
                weights = layer_weights[s, np.uint16(node[s, d, i])]
                for m in range(len(table)):
                    layers = _layers(table, m, draws[d], cubic)
                    values[m, s, d, i] = _between_layers(layers, weights)


@_kernel
def _fill_moments(
    surveys: Surveys,
    draws: Draws,
    rule: Rule,
    points: Points,
    chosen: Indices,
    moments: Floats,
    logits: Floats,
) -> None:
    """Add up the weights of the study effect's nodes, and then the four weighted terms."""
    curves, each = surveys.curves, points.log_eir.shape[2]
    for s in range(len(rule.sites)):
        first, last = surveys.first_curve[rule.sites[s]], surveys.first_curve[rule.sites[s] + 1]
        rows = surveys.first_row[first : last + 1], surveys.positive, surveys.examined
        for n in range(len(chosen)):
            d, i = chosen[n] // each, chosen[n] % each
            draw, cubic = rule.draws[d], _cubic(points.log_eir[s, d, i])
            level, sd = draws.dispersion[draws.scatter[draw]], draws.effect_sd[draws.scatter[draw]]
            disagreement = 0.0
            for c in range(first, last):
                layers = _layers(draws.logits, surveys.measure[c], draw, cubic)
                weights = rule.layer_weights[s, points.node[s, d, i]]
                logits[c - first] = _between_layers(layers, weights)
                disagreement += curves.disagreement[level, c]
            splines, precision = curves.splines[level][first:last], curves.precision[level]
            observed = curves.observed_logit[first:last]
            scale, lowest, step, count = integrate_effect(
                splines, precision[first:last], observed, logits, sd
            )
            for k in range(count):
                effect = lowest + k * step
                value = log_likelihood(splines, logits, effect)
                squared_sds = (effect / sd) ** 2 if sd else 0.0
                weight = math.exp(value - 0.5 * squared_sds - scale)
                mean, variance = _surveyed_share(rows, logits, effect, draws.dispersions[level])
                moments[0, s, n] += weight
                moments[1, s, n] += weight * mean
                moments[2, s, n] += weight * (variance + mean**2)
                moments[3, s, n] += weight * squared_sds
                moments[4, s, n] += weight * (disagreement - 2 * value)


@_inlined
def _surveyed_share(
    rows: tuple[Indices, Floats, Floats], logits: Floats, effect: float, dispersion: float
) -> tuple[float, float]:
    """Return the mean and variance of S, given the study effect."""
    first_row, positive, examined = rows
    people, mean, variance = 0.0, 0.0, 0.0
    for curve in range(len(first_row) - 1):
        expected = 1 / (1 + math.exp(-logits[curve] - effect))
        for row in range(first_row[curve], first_row[curve + 1]):
            share = (expected + dispersion * positive[row]) / (1 + dispersion * examined[row])
            spread = dispersion / (1 + dispersion * (examined[row] + 1))
            people += examined[row]
            mean += examined[row] * share
            variance += examined[row] ** 2 * share * (1 - share) * spread
    return mean / people, variance / people**2


@_inlined
def _cubic(log_eir: float) -> tuple[np.uint64, float, float, float, float]:
    """Return the first of the four nearest knots, and their weights in the cubic through them."""
    position = (log_eir - _FIRST_LOG_EIR) * (1 / _EIR_STEP)
    second = max(min(int(position), len(LOG_EIR_KNOTS) - 3), 1)
    t = position - second
    outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return np.uint64(second - 1), outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)


@_inlined
def _layers(
    table: Table, measure: int, draw: int, cubic: tuple[np.uint64, float, float, float, float]
) -> tuple[float, float, float, float]:
    """Return a measure in each treated layer, at one log EIR."""
    k, a, b, c, d = cubic
    t = table[np.uint64(measure), np.uint64(draw)]
    return (
        (a * t[k, 0] + b * t[k + _1, 0]) + (c * t[k + _2, 0] + d * t[k + _3, 0]),
        (a * t[k, 1] + b * t[k + _1, 1]) + (c * t[k + _2, 1] + d * t[k + _3, 1]),
        (a * t[k, 2] + b * t[k + _1, 2]) + (c * t[k + _2, 2] + d * t[k + _3, 2]),
        (a * t[k, 3] + b * t[k + _1, 3]) + (c * t[k + _2, 3] + d * t[k + _3, 3]),
    )


@_inlined
def _between_layers(layers: tuple[float, float, float, float], weights: Floats) -> float:
    near = layers[0] * weights[0] + layers[1] * weights[1]
    return float(near + (layers[2] * weights[2] + layers[3] * weights[3]))


@_subroutine
def _evaluate(
    case: _Case, low: float, step: float, indices: range, grid: Floats, logits: Floats
) -> None:
    """Set the log density at some points of the grid, which is flat (point, treated node)."""
    nodes, sd, remembered = len(case.log_node_weights), case.effect_sd, case.remembered
    is_remembered = len(case.measure) == 1 and sd >= _REMEMBERED_FROM_SD
    tries_laplace = case.laplace and sd > 0 and len(case.measure) > 0
    # Were the likelihood normal, the effect's mode would be shrinkage * (fitted - mean logit).
    per_measure, fitted_logit, precision = 1 / len(case.measure), 0.0, 1e-9
    for c in range(len(case.measure)):
        fitted_logit += case.observed[c] * per_measure
        precision += case.precision[c]
    shrinkage = precision / (precision + 1 / sd**2)
    steps_a_logit = _REMEMBERED_STEPS_AN_SD / min(sd, 1.0)
    for i in indices:
        log_eir = low + i * step
        cubic = _cubic(log_eir)
        log_prior = -0.5 * ((log_eir - case.log_eir_mean) / case.log_eir_sd) ** 2
        for c in range(len(case.measure)):
            layers = _layers(case.table, case.measure[c], case.draw, cubic)
            for j in range(nodes):
                logits[j, c] = _between_layers(layers, case.layer_weights[j])
        for j in range(nodes):
            position = (logits[j, 0] - _LOWEST_REMEMBERED) * steps_a_logit if is_remembered else -1
            if 0 <= position < REMEMBERED_LOGITS - 1:
                k, part = np.uint64(int(position)), position - int(position)
                if remembered[k] == 0 or remembered[k + _1] == 0:
                    for near in range(k, k + _2):
                        if remembered[near] == 0:
                            logits[j, 0] = _LOWEST_REMEMBERED + near / steps_a_logit
                            remembered[near] = integrate_effect(
                                case.splines, case.precision, case.observed, logits[j], sd
                            )[0]
                value = remembered[k] + part * (remembered[k + _1] - remembered[k])
            else:
                value, mean_logit = math.nan, 0.0
                for c in range(len(case.measure)):
                    mean_logit += logits[j, c] * per_measure
                mode = shrinkage * (fitted_logit - mean_logit)
                if tries_laplace:
                    value, mode = laplace(case.splines, logits[j], sd, mode)
                if math.isnan(value):
                    value, first, spacing, count = integrate_effect(
                        case.splines, case.precision, case.observed, logits[j], sd
                    )
                    mode = first + spacing * (count - 1) / 2
                fitted_logit = mean_logit + mode / shrinkage
            grid[np.uint64(i * nodes + j)] = value + log_prior + case.log_node_weights[j]


@_subroutine
def _fit_grid(
    case: _Case, window: Floats, grid: Floats, logits: Floats
) -> tuple[float, float, int, int]:
    """Fill a grid that holds the mass and resolves it. It has no points if that failed.

    Returns its first log EIR, its step, its number of points and how often the step was halved.
    """
    nodes, low, high = len(case.log_node_weights), window[0], window[1]
    is_everywhere = not low < high
    while True:
        if is_everywhere:
            # L is at most 1, so the prior alone rules out whatever is further than this.
            centre = min(max(case.log_eir_mean, LOG_EIR_RANGE[0]), LOG_EIR_RANGE[1])
            _evaluate(case, centre, 0.0, range(1), grid, logits)
            reach = case.log_eir_sd * math.sqrt(2 * (_SEARCHED_WITHIN - _peak(grid, nodes)))
            if math.isnan(reach):
                return low, 0.0, 0, 0
            low, high = max(centre - reach, LOG_EIR_RANGE[0]), min(centre + reach, LOG_EIR_RANGE[1])
        cells = math.ceil((high - low) / min(_WIDEST_STEP, case.log_eir_sd))
        count = 1 + max(min(cells, _MOST_FIRST_POINTS), 4)
        step = (high - low) / (count - 1)
        _evaluate(case, low, step, range(count), grid, logits)
        peak = _peak(grid, count * nodes)
        least = peak - _CUT_OFF_WITHIN
        cut_below = low > LOG_EIR_RANGE[0] + 1e-9 and _peak(grid, nodes) > least
        cut_above = high < LOG_EIR_RANGE[1] - 1e-9 and (
            _peak(grid[(count - 1) * nodes :], nodes) > least
        )
        if is_everywhere or not (cut_below or cut_above):
            break
        is_everywhere = True

    for halvings in range(_MOST_HALVINGS):
        if not math.isfinite(peak):
            break
        first, last, is_smooth = _inspect(grid, count, nodes, peak)
        if is_smooth:
            return low, step, count, halvings
        low, step, count = low + first * step, step / 2, 2 * (last - first) + 1
        if count > _MOST_POINTS:
            break
        for k in range((last - first + 1) * nodes):
            grid[k] = grid[first * nodes + k]
        for i in range(last - first, 0, -1):
            for j in range(nodes):
                grid[2 * i * nodes + j] = grid[i * nodes + j]
        _evaluate(case, low, step, range(1, count, 2), grid, logits)
        peak = _peak(grid, count * nodes)
    return low, step, 0, 0


@_inlined
def _peak(values: Floats, count: int) -> float:
    """Return the greatest of the first values, or NaN if any is."""
    peak, total = -math.inf, 0.0
    for k in range(count):
        peak, total = values[k] if values[k] > peak else peak, total + values[k]
    return math.nan if math.isnan(total) else peak


@_inlined
def _inspect(grid: Floats, count: int, nodes: int, peak: float) -> tuple[int, int, bool]:
    """Return the points between which there may be mass, and whether the grid resolves it."""
    first, last, is_smooth = count, 0, True
    for i in range(count):
        middle = min(max(i, 1), count - 2) * nodes
        for j in range(nodes):
            value = grid[np.uint64(i * nodes + j)]
            before, after = grid[np.uint64(middle + j - nodes)], grid[np.uint64(middle + j + nodes)]
            second_difference = abs(before + after - 2 * grid[np.uint64(middle + j)])
            # A narrow mode may hide beside a local maximum, however low that is.
            if value >= before and value >= after:
                value += second_difference
            if value > peak - _KEPT_WITHIN:
                first, last = min(first, i), i
                if value > peak - _SMOOTH_WITHIN and second_difference > _MOST_SECOND_DIFFERENCE:
                    is_smooth = False
    return max(first - 1, 0), min(last + 1, count - 1), is_smooth


@_inlined
def _marginal(grid: Floats, count: int, work: Floats, shares: Floats) -> tuple[int, int]:
    """Turn the grid into densities, and fill `work` with those of log EIR, their logs and masses.

    Adds to each treated node's share, and returns the points between which the mass lies.
    """
    nodes, density, log_density, masses = len(shares), work[0], work[1], work[2]
    peak, total, first, last = _peak(grid, count * nodes), 0.0, count, 0
    for k in range(count * nodes):
        grid[k] = exp(max(grid[k] - peak, -200.0))
    for i in range(count):
        of_point = 0.0
        for j in range(nodes):
            of_point += grid[np.uint64(i * nodes + j)]
        density[i], total = of_point, total + of_point
        if of_point > math.exp(-_CUT_OFF_WITHIN):
            first, last = min(first, i), i
    for j in range(nodes):
        of_node = 0.0
        for i in range(count):
            of_node += grid[np.uint64(i * nodes + j)]
        shares[j] += of_node / total
    for i in range(count):
        log_density[i] = log(density[i])
    for i in range(count - 1):
        # The mass under a straight log density, corrected for its curvature.
        rise = log_density[i + 1] - log_density[i]
        straight = (density[i + 1] - density[i]) / rise if abs(rise) > 1e-6 else density[i]
        left, right = np.uint64(max(i, 1)), np.uint64(min(i + 1, count - 2))
        curvature = (log_density[left] - log_density[left - _1]) - (
            log_density[right + _1] - log_density[right]
        )
        masses[i] = straight * (1 + min(max(curvature * (1 / 24), -0.25), 0.25))
    return max(first - 1, 0), min(last + 1, count - 1)


@_inlined
def _invert(
    grid: Floats,
    count: int,
    nodes: int,
    work: Floats,
    probabilities: tuple[Floats, Floats],
    position: Floats,
    node: NDArray[np.int16],
) -> None:
    """Set the quantiles of log EIR, in steps of the grid, and a treated node given each.

    The log density is straight within a cell, so each quantile has a closed form.
    """
    density, log_density, masses = work[0], work[1], work[2]
    total, cell, below = 0.0, 0, 0.0
    for i in range(count - 1):
        total += masses[i]
    for n in range(len(position)):
        wanted = probabilities[0][n] * total
        while below + masses[cell] < wanted and cell < count - 2:
            below += masses[cell]
            cell += 1
        within = min((wanted - below) / masses[cell], 1.0)
        rise = log_density[cell + 1] - log_density[cell]
        if abs(rise) > 1e-6:
            within = math.log(1 - within + within * density[cell + 1] / density[cell]) / rise
        position[n] = cell + within
        left, right = (1 - within) / density[cell], within / density[cell + 1]
        cumulative, chosen = 0.0, 0
        for j in range(cell * nodes, (cell + 1) * nodes - 1):
            cumulative += left * grid[np.uint64(j)] + right * grid[np.uint64(j + nodes)]
            chosen += cumulative < probabilities[1][n]
        node[n] = chosen

"""A site's posterior by brute force, from SciPy's distributions and the model's equilibrium.

It shares nothing with the quadrature of `calibrate`, and its grids have fixed numbers of points.
"""

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.interpolate import CubicSpline
from support import evaluate

from malariafit.biology.transmission.schemes import Scenarios

LEVELS = [0.5, 0.025, 0.975]
LIMITS = -18.5, 14.0
_LOG_EIR, _TREATED = np.linspace(*LIMITS, 131), np.linspace(0, 1, 25) ** 3
_LOGITS = np.arange(-60, 50, 0.002)


def solved(model, values, measures):
    """Return each (name, from, to) as a function of log EIRs and treated fractions."""
    places = pd.MultiIndex.from_product([np.exp(_LOG_EIR), _TREATED], names=["eir", "treated"])
    bands = pd.DataFrame(sorted({each[1:] for each in measures}), columns=["age_from", "age_to"])
    rows = bands.merge(places.to_frame(index=False), how="cross")
    scenarios = Scenarios(model, lambda name: np.float64(values[name]), rows)
    names = ["microscopy", "pcr", "clinical_incidence"]
    rows[names] = np.transpose(evaluate([scenarios.mean(name) for name in names]))
    rows["rdt"] = special.expit(0.6 + 0.8 * special.logit(rows["microscopy"]))
    by_band = dict(list(rows.groupby(["age_from", "age_to"])))

    def scaled(name, start, end, log_eir, treated):
        """Return a test's logit prevalence, or the log of incidence."""
        known = by_band[start, end][name].to_numpy().reshape(len(_LOG_EIR), -1)
        known = np.log(known) if name == "clinical_incidence" else special.logit(known)
        by_treated = CubicSpline(_LOG_EIR, known)(log_eir)
        return CubicSpline(np.cbrt(_TREATED), by_treated, axis=1)(np.cbrt(treated))

    return scaled


def _row_curve(row, inv_theta):
    logits = _LOGITS[::10]
    if inv_theta == 0:
        misses = row.examined - row.positive
        return row.positive * special.log_expit(logits) + misses * special.log_expit(-logits)
    alpha, beta = special.expit([logits, -logits]) / inv_theta
    return stats.betabinom.logpmf(row.positive, row.examined, alpha, beta)


def posterior(site, rows, biology, sigma_p, inv_theta, size=(131, 40, 0.1)):
    """Return the grids of log EIR, treated fraction and study effect, and the mass on them."""
    points, slices, effect_step = size
    curves = {
        measure: CubicSpline(
            _LOGITS[::10], sum(_row_curve(r, inv_theta) for r in same.itertuples())
        )(_LOGITS)
        for measure, same in rows.groupby(["test", "age_from", "age_to"])
    }
    reach = 22 * min(sigma_p, 1)
    effects = (
        np.arange(-reach, reach, effect_step * min(2 * sigma_p, 1)) if sigma_p else np.zeros(1)
    )

    def log_mass(log_eir, log_odds, effects):
        treated = special.expit(log_odds)
        log_prior = site.treated_alpha * np.log(treated) + site.treated_beta * np.log1p(-treated)
        total = stats.norm.logpdf(log_eir, site.log_eir_mean, site.log_eir_sd)[:, None, None]
        total = total + log_prior[:, None] + stats.norm.logpdf(effects, 0, sigma_p or 1)
        for measure, curve in curves.items():
            logit = biology(*measure, log_eir, treated)[..., None]
            position = (logit - _LOGITS[0]) / 0.002 + effects / 0.002
            index = position.astype(int)
            total += curve.take(index) + np.diff(curve).take(index) * (position - index)
        return total - total.max()

    def holding(grid, has_mass, count):
        """Return the middles of even cells, over all of a grid that has any mass."""
        kept = np.flatnonzero(has_mass)
        edges = np.linspace(
            *grid[np.clip([kept[0] - 1, kept[-1] + 1], 0, len(grid) - 1)], count + 1
        )
        return (edges[1:] + edges[:-1]) / 2

    # One pass over everything, however unlikely beforehand, and then another over all that had
    # any mass. The treated fraction is even in its log odds, as the mass may crowd against 0 or 1.
    log_eir, log_odds = np.linspace(*LIMITS, points), np.sinh(np.linspace(-3.3, 3.3, 25))
    rough = log_mass(log_eir, log_odds, effects)
    log_eir = holding(log_eir, rough.max(axis=(1, 2)) > -20, points + 50)
    log_odds = holding(log_odds, rough.max(axis=(0, 2)) > -9, slices)
    kept = np.flatnonzero(rough.max(axis=(0, 1)) > -40)
    effects = effects[kept[0] : kept[-1] + 1]
    mass = np.exp(log_mass(log_eir, log_odds, effects))
    return log_eir, special.expit(log_odds), effects, mass / mass.sum()


def quantiles(site, rows, cases, levels=LEVELS, **settings):
    """Return the EIR's and incidence's medians and limits, over (biology, sigma_p, inv_theta)s."""
    logs, widths, masses = {"eir": [], "incidence": []}, {"eir": [], "incidence": []}, []
    for case in cases:
        log_eir, treated, _, mass = posterior(site, rows, *case, **settings)
        masses.append(mass.sum(axis=2).ravel() / len(cases))
        incidence = case[0]("clinical_incidence", 0, 100, log_eir, treated)
        for name, values in {"eir": log_eir[:, None] + 0 * treated, "incidence": incidence}.items():
            logs[name].append(values.ravel())
            widths[name].append(np.hypot(*np.gradient(values)).ravel())

    found, mass = {}, np.concatenate(masses)
    for name in logs:
        values, width = np.concatenate(logs[name]), np.concatenate(widths[name])
        low, high = np.full(3, values.min()), np.full(3, values.max())
        for _ in range(20):
            middle = (low + high) / 2
            is_below = np.clip(0.5 + (middle[:, None] - values) / width, 0, 1) @ mass < levels
            low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
        found[name] = np.exp(middle)
    return found

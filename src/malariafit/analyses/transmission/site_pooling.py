"""The joint posterior of sites that a formula pools, given a draw of the biology.

With eta the logit prevalence that the biology predicts for a row's test and ages::

    x_site  = log eir_typical + terms + deviations of its groups + its own deviation
    m_site  ~ Normal(x_site, log_eir_sd)                    where the EIR was measured
    f_group ~ Beta(treated_alpha, treated_beta)
    w_study ~ Normal(0, sigma_p)
    y_row   ~ BetaBinomial(n, q theta, (1 - q) theta),      logit q = eta(x, f) + w

Each coefficient, deviation and study effect b has a normal prior with an sd, and the data say
about `information` of it. The sampler moves in e, which leaves no funnel at any sd::

    b = e sd sqrt(looseness),    looseness = 1 / (1 + sd^2 information)

A position is every e, then each logit f, then each grouping's t, whose sd is in proportion to
softplus(t): a log would give an sd that may be 0 a long tail. Its last axis is the chain.
"""

from collections.abc import Mapping
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import CubicSpline
from scipy.special import expit, gammaln, log_expit

from malariafit.analyses.transmission import site_tables
from malariafit.arrays import Floats, Indices
from malariafit.errors import ModelError
from malariafit.specification.priors import HalfNormal, LogNormal, Prior, Setting, length
from malariafit.specification.site_models import EIR, Design
from malariafit.tables.definitions.sites import has_measured_eir

# Between these points logit prevalence is linear to within 0.005.
_LOG_EIRS, _TREATED_LOGITS = np.linspace(-19, 14.5, 135), np.linspace(-10, 10, 41)
_FROM_KNOTS = CubicSpline(site_tables.LOG_EIR_KNOTS, np.eye(len(site_tables.LOG_EIR_KNOTS)))(
    _LOG_EIRS
)
_FROM_LAYERS = site_tables.layer_weights(expit(_TREATED_LOGITS)).T
CHAINS = 4
LEAST_SCATTER = 1e-7  # stands for a sigma_p or an inv_theta of 0
_WIDEST_LOGIT, _SD_UNIT = 30.0, 0.4


class Given(NamedTuple):
    """The draw of the biology that each chain is at."""

    logits: site_tables.Singles  # (measure, chain, log EIR, treated logit)
    sigma_p: Floats
    theta: Floats

    @classmethod
    def of(cls, table: site_tables.Table, sigma_p: Floats, inv_theta: Floats) -> "Given":
        logits = (_FROM_KNOTS.astype(np.float32) @ table) @ _FROM_LAYERS.astype(np.float32)
        sigma_p, inv_theta = np.maximum([sigma_p, inv_theta], LEAST_SCATTER)
        return cls(logits, sigma_p, 1 / inv_theta)


class State(NamedTuple):
    """What follows from a position."""

    sds: Floats  # of each b's prior
    looseness: Floats
    scales: Floats  # b / e
    deviates: Floats  # of each b from its prior's mean, in sds
    effects: Floats  # every b, then each logit f
    log_eir: Floats  # by site
    logit: Floats  # by row, as are its derivatives
    by_log_eir: Floats
    by_treated: Floats


class PooledSites:
    """`rows` has the numbers of a `site` and a `measure`, and effective `positive`, `examined`."""

    def __init__(
        self, sites: pd.DataFrame, rows: pd.DataFrame, design: Design, priors: Mapping[str, Setting]
    ) -> None:
        count, terms = len(sites), len(design.terms)
        self.study, self.group = (pd.factorize(sites[c])[0] for c in ("study", "treatment_group"))
        parts = [sparse.csr_array(np.column_stack([np.ones(count), design.columns]))]
        parts += [_indicators(g.codes, len(g.levels), g.slopes) for g in design.groupings]
        in_log_eir = sparse.hstack(parts, "csr")
        self.first_study = int(in_log_eir.shape[1])
        self.first_treated = self.first_study + int(self.study.max()) + 1
        self.first_sd = self.first_treated + int(self.group.max()) + 1
        self.size = self.first_sd + len(design.groupings)
        unread = sparse.csr_array((count, self.first_sd - self.first_study))
        in_log_eir = sparse.hstack([in_log_eir, unread], "csr")
        self._in_log_eir, self._from_log_eir = in_log_eir, in_log_eir.T.tocsr()

        self.site = rows["site"].to_numpy()
        self._table_of_row = rows[["measure"]].to_numpy() * CHAINS + np.arange(CHAINS)
        self._study_of_row = self.first_study + self.study[self.site]
        self._group_of_row = self.first_treated + self.group[self.site]
        self._in_row = [
            in_log_eir[self.site],
            _indicators(self._study_of_row, self.first_sd),
            _indicators(self._group_of_row, self.first_sd),
        ]
        self._from_rows = sparse.vstack(self._in_row).T.tocsr()
        self.positive = rows[["positive"]].to_numpy(float)
        self.negative = rows[["examined"]].to_numpy(float) - self.positive
        self._counts = by_chain(np.array([self.positive, self.negative], np.float32))

        self.measured = sites[["log_eir_mean"]].to_numpy()
        self.measured_precision = (has_measured_eir(sites) / sites["log_eir_sd"] ** 2).to_numpy()[
            :, None
        ]
        groups = sites.drop_duplicates("treatment_group")
        self._alpha, self._beta = (
            by_chain(groups[[f"treated_{c}"]].to_numpy()) for c in ("alpha", "beta")
        )

        typical, ratio = (
            _arguments(priors, name, LogNormal, size)
            for name, size in ((EIR.typical, 1), (EIR.ratio, terms))
        )
        means, sds = np.hstack([typical, ratio])
        self._means = by_chain(np.pad(means, (0, self.first_treated - len(means)))[:, None])
        self._fixed_sds = by_chain(sds[:, None])
        self._sd_scales = _arguments(priors, EIR.sd, HalfNormal, len(design.groupings)).T
        # The sds are those of the coefficients, then the groupings', then sigma_p.
        sizes = [
            *[1] * len(sds),
            *(len(g.levels) for g in design.groupings),
            int(self.study.max()) + 1,
        ]
        self._sd_of = np.repeat(np.arange(len(sizes)), sizes)
        self._by_grouping = _indicators(self._sd_of, len(sizes)).T.tocsr()[len(sds) : -1]
        self.is_deviation = self._sd_of >= len(sds)
        # The higher the intercept, the flatter prevalence is, and the less a survey says.
        self.log_information = np.full((self.first_treated, CHAINS), -np.inf)
        self.information_slope = np.zeros(self.first_treated)

    def start(self, rng: np.random.Generator) -> Floats:
        """Return positions that are spread round a rough guess at the typical EIR."""
        position = rng.uniform(-0.5, 0.5, (self.size, CHAINS))
        position[0] += np.log(10 * (self.positive.sum() + 0.5) / (self.negative.sum() + 0.5))
        position[: len(self._fixed_sds)] /= np.maximum(self._fixed_sds, 1)
        position[self.first_treated : self.first_sd] += np.log(self._alpha / self._beta)
        position[self.first_sd :] += np.log(np.minimum(self._sd_scales, 2))
        return position

    def sds(self, position: Floats) -> Floats:
        return np.asarray(_SD_UNIT * np.logaddexp(0, position[self.first_sd :]))

    def state(self, position: Floats, given: Given) -> State:
        sds = np.vstack([self._fixed_sds, self.sds(position), given.sigma_p]).take(
            self._sd_of, axis=0
        )
        information = np.exp(self.log_information + self.information_slope[:, None] @ position[:1])
        looseness = 1 / (1 + sds**2 * information)
        scales, effects = sds * np.sqrt(looseness), position[: self.first_sd].copy()
        effects[: self.first_treated] *= scales
        deviates = (effects[: self.first_treated] - self._means) / sds
        log_eir = self._in_log_eir @ effects
        of_rows = log_eir.take(self.site, axis=0), effects.take(self._group_of_row, axis=0)
        eta, *derivatives = _bilinear(given.logits, self._table_of_row, *of_rows)
        logit = (eta + effects.take(self._study_of_row, axis=0)).clip(-_WIDEST_LOGIT, _WIDEST_LOGIT)
        return State(sds, looseness, scales, deviates, effects, log_eir, logit, *derivatives)

    def log_likelihood(self, logit: Floats, theta: Floats) -> Floats:
        """Return each row's, up to a constant."""
        alpha, beta = theta * expit(logit), theta * expit(-logit)
        of_positives = gammaln(self.positive + alpha) - gammaln(alpha)
        return np.asarray(of_positives + gammaln(self.negative + beta) - gammaln(beta))

    def score(self, logit: Floats, theta: Floats) -> Floats:
        """Return the derivative of each row's log likelihood by its logit."""
        odds = np.exp(logit.astype(np.float32))
        beta = theta.astype(np.float32) / (1 + odds)
        alpha, (positive, negative) = odds * beta, self._counts
        return np.asarray(
            (_rise(alpha, positive) - _rise(beta, negative)) * alpha / (1 + odds), float
        )

    def log_density(self, position: Floats, given: Given) -> Floats:
        at = self.state(position, given)
        treated = at.effects[self.first_treated :]
        terms = [
            self.log_likelihood(at.logit, given.theta),
            -0.5 * self.measured_precision * (at.log_eir - self.measured) ** 2,
            -0.5 * at.deviates**2 + 0.5 * np.log(at.looseness),
            self._alpha * log_expit(treated) + self._beta * log_expit(-treated),
            log_expit(position[self.first_sd :])
            - 0.5 * (self.sds(position) / self._sd_scales) ** 2,
        ]
        return np.asarray(sum(each.sum(axis=0) for each in terms))

    def gradient(self, position: Floats, given: Given) -> Floats:
        at, normal = self.state(position, given), slice(self.first_treated)
        score, deviates = self.score(at.logit, given.theta), at.deviates
        slope = self._from_rows @ np.vstack([score * at.by_log_eir, score, score * at.by_treated])
        if self.measured_precision.any():
            slope += self._from_log_eir @ (self.measured_precision * (self.measured - at.log_eir))
        of_data = slope[normal] * at.effects[normal]
        by_log_ratio = (at.looseness - 1) * (of_data + 1 - deviates**2)  # that is sd^2 information
        by_log_sd = of_data + by_log_ratio
        slope[normal] = at.scales * (slope[normal] - deviates / at.sds)
        slope[0] += self.information_slope @ by_log_ratio / 2
        treated = expit(at.effects[self.first_treated :])
        slope[self.first_treated :] += self._alpha - (self._alpha + self._beta) * treated
        sds, rise = self.sds(position), expit(position[self.first_sd :])
        by_sd = self._by_grouping @ by_log_sd / sds - sds / self._sd_scales**2
        return np.vstack([slope, _SD_UNIT * rise * by_sd + 1 - rise])

    def roots(
        self, curvature: Floats, by_log_eir: Floats, by_treated: Floats, sds: Floats
    ) -> tuple[sparse.csr_array, Floats]:
        """Return R and r, where R'R + diag(r^2) is about the precision of the `effects`."""
        weights = np.sqrt(curvature) * np.array([by_log_eir, np.ones(len(curvature)), by_treated])
        pairs = zip(self._in_row, weights, strict=True)
        of_rows = reduce(add, (sparse.diags_array(weight) @ part for part, weight in pairs))
        of_eirs = sparse.diags_array(np.sqrt(self.measured_precision[:, 0])) @ self._in_log_eir
        of_treated = self._alpha * self._beta / (self._alpha + self._beta + 1)
        return sparse.vstack([of_rows, of_eirs], "csr"), np.append(
            1 / sds, np.sqrt(of_treated[:, 0])
        )


def by_chain[T: np.generic](column: NDArray[T]) -> NDArray[T]:
    """Repeat a last axis of one for each chain. NumPy is slow to broadcast along so short a one."""
    return column.repeat(CHAINS, axis=-1)


def _rise(x: site_tables.Singles, count: site_tables.Singles) -> site_tables.Singles:
    """Return digamma(x + count) - digamma(x), to within 2e-4, in half the time of SciPy's.

    It only steers the sampler, whose moves are judged by the exact density. With z = x + 5/2::

        digamma(x) = log z + 1 / (24 z^2) - 1 / x - 1 / (x + 1) - 1 / (x + 2) + O(z^-4)
    """
    low, high = x + 2.5, x + 2.5 + count
    steps = count / (x * (x + count)) + count / ((x + 1) * (high - 1.5))
    steps += count / ((x + 2) * (high - 0.5))
    return np.asarray(np.log1p(count / low) + (1 / high**2 - 1 / low**2) / 24 + steps)


def _indicators(codes: Indices, width: int, values: Floats | None = None) -> sparse.csr_array:
    entries = np.ones(len(codes)) if values is None else values
    return sparse.csr_array((entries, (np.arange(len(codes)), codes)), (len(codes), width))


def _arguments(priors: Mapping[str, Setting], name: str, kind: type[Prior], count: int) -> Floats:
    """Return a prior's (argument, element) numbers."""
    prior = priors[name]
    if not isinstance(prior, kind) or length(prior) not in (None, count):
        raise ModelError(
            f"To pool sites, calibrate needs {name} to have a {kind.__name__} prior, of one value "
            f"or of {count}; not {prior}. `fit` takes any."
        )
    return np.array([np.broadcast_to(each, count) for each in vars(prior).values()], float)


def _bilinear(
    table: site_tables.Singles, which: Indices, log_eir: Floats, treated_logit: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return a table's value and two derivatives by (row, chain). Beyond it, it goes straight."""
    height, width = table.shape[2:]
    (row, down), (column, across) = _cell(_LOG_EIRS, log_eir), _cell(_TREATED_LOGITS, treated_logit)
    corner = (which * height + row) * width + column
    first, right, below, last = (table.take(corner + step) for step in (0, 1, width, width + 1))
    twist = last - below - right + first
    by_down, by_across = below - first + twist * across, right - first + twist * down
    value = first + (right - first) * across + by_down * down
    return value, by_down / _step(_LOG_EIRS), by_across / _step(_TREATED_LOGITS)


def _cell(grid: Floats, values: Floats) -> tuple[Indices, Floats]:
    place = (values - grid[0]) / _step(grid)
    cell = np.fmin(np.fmax(np.floor(place), 0), len(grid) - 2)
    return cell.astype(np.int64), (place - cell).astype(np.float32)


def _step(grid: Floats) -> float:
    return float(grid[1] - grid[0])

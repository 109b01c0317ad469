"""Distributions of counts, given their expected values and a study's effect on each row.

Rows are on the last axis. Any leading axes, of draws or quadrature nodes, broadcast.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import expit, logit

from malariafit.arrays import Floats, Indices, Tensor
from malariafit.ops.elementary import exp, log, log_gamma

# Predictions are kept this far from impossible values, which interpolation can just cross.
_MARGIN = 1e-12
# Far below this, rounding in the gamma functions makes false modes.
LEAST_DISPERSION = 1e-8


class Family(Protocol):
    """Counts whose mean is shifted by `effect`, and that scatter more as `dispersion` rises."""

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        """Return one term a row. Rows that depend on each other are right only in sum."""

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        """Return random counts."""


@runtime_checkable
class WithEffects(Protocol):
    """A family whose rows may be shifted by their study's effect."""

    def rough_effect(
        self, counts: Indices, expected: Tensor, dispersion: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the effect that each row suggests, and its precision. They only guide samplers."""


@runtime_checkable
class WithMean(Protocol):
    """A family whose counts have a known centre, about which they scatter."""

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        """Return the mean of each count, given its study's effect."""


def sum_by(values: Tensor, group: Indices) -> Tensor:
    """Add up the last axis within groups, which are numbered from 0."""
    totals = pt.zeros((*tuple(values.shape)[:-1], int(group.max()) + 1))
    return totals[..., group].inc(values)


def spread_over(totals: Tensor, group: Indices) -> Tensor:
    """Share each group's total equally among its rows."""
    return (totals / np.bincount(group))[..., group]


def _precision(dispersion: Tensor) -> Tensor:
    return 1 / pt.maximum(dispersion, LEAST_DISPERSION)


def _odds(share: Tensor) -> Tensor:
    share = pt.minimum(pt.maximum(share, _MARGIN), 1 - _MARGIN)  # pt.clip is interpreted by cell
    return share / (1 - share)


@dataclass(frozen=True, eq=False)
class PoissonGamma:
    """Poisson counts with a gamma factor for each block of rows, integrated out (2014, eq. 9).

    With the study's effect u, and a factor v of mean 1 and variance `dispersion` = 1 / c::

        y ~ Poisson(v m),    m = exp(u) expected

    A block whose y add up to Y, and whose m add up to M, then has the probability::

        prod(m^y / y!) Gamma(c + Y) / Gamma(c) c^c / (c + M)^(c + Y)
    """

    block: Indices

    def rough_effect(
        self, counts: Indices, expected: Tensor, dispersion: Tensor
    ) -> tuple[Tensor, Tensor]:
        cases = counts + 0.5
        in_block = np.bincount(self.block, cases)[self.block]
        precision = cases / (1 + dispersion * in_block)
        return np.log(cases) - log(pt.maximum(expected, _MARGIN)), precision

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        shape = _precision(dispersion)
        block_count = sum_by(counts, self.block)
        block_mean = sum_by(pt.maximum(expected, _MARGIN) * exp(effect), self.block)
        mixing = (
            log_gamma(shape + block_count)
            - log_gamma(shape)
            + shape * log(shape)
            - (shape + block_count) * log(shape + block_mean)
        )
        poisson = counts * (log(pt.maximum(expected, _MARGIN)) + effect) - log_gamma(counts + 1)
        return poisson + spread_over(mixing, self.block)

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        each_block = np.ones(int(self.block.max()) + 1)
        factor = pm.Gamma.dist(each_block * _precision(dispersion), _precision(dispersion))
        mean = pt.maximum(expected, _MARGIN) * exp(effect) * factor[..., self.block]
        return pm.Poisson.dist(pt.minimum(mean, 1e15))  # vague priors can overflow an integer

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        return expected * np.exp(effect)


@dataclass(frozen=True, eq=False)
class Binomial:
    """Positives out of `trials`, with logit q = logit(expected) + effect.

    With y positive out of n::

        P(y) = C(n, y) q^y (1 - q)^(n - y)

    Two rows may be tests of the same people, where the more sensitive test finds all that the
    other does. One row then names the other's position, and the rest have -1, in one of:

    beyond
        The more sensitive row counts its extra positives among the other's negatives, with
        probability (q - q_other) / (1 - q_other).
    within
        The less sensitive row counts its positives among the other's, with probability
        expected / expected_other. The effect does not shift that.
    """

    trials: Indices
    beyond: Indices | None = None
    within: Indices | None = None

    def rough_effect(
        self, counts: Indices, expected: Tensor, dispersion: Tensor
    ) -> tuple[Tensor, Tensor]:
        positives, negatives = counts + 0.5, self.trials - counts + 0.5
        precision = 1 / (1 / positives + 1 / negatives)
        if self.within is not None:
            precision = precision * (self.within < 0)
        return np.log(positives / negatives) - log(_odds(expected)), precision

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        odds = self._odds_of_positive(effect, expected)
        certain, possible = self._range(counts)
        positives, negatives = counts - certain, possible - counts
        orderings = (
            log_gamma(positives + negatives + 1)
            - log_gamma(positives + 1)
            - log_gamma(negatives + 1)
        )
        return orderings + self._log_one_ordering(positives, negatives, odds, dispersion)

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        probability = self._probability(self._odds_of_positive(effect, expected), dispersion)
        alone = pm.Binomial.dist(self.trials, probability)
        other = self.within if self.beyond is None else self.beyond
        if other is None:
            return alone
        certain, possible = self._range(alone)
        given_other = certain + pm.Binomial.dist(possible - certain, probability)
        return pt.where(other >= 0, given_other, alone)

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        """Return n q, with logit q = logit p + effect. A row `within` another scales as it does."""
        expected = np.clip(expected, _MARGIN, 1 - _MARGIN)
        share: Floats = expit(logit(expected) + effect)
        if self.within is not None:
            share = np.where(
                self.within < 0, share, (share / expected)[..., self.within] * expected
            )
        return self.trials * share

    def _log_one_ordering(
        self, positives: Tensor, negatives: Tensor, odds: Tensor, dispersion: Tensor
    ) -> Tensor:
        return positives * log(odds) - (positives + negatives) * log(1 + odds)

    def _probability(self, odds: Tensor, dispersion: Tensor) -> Tensor:
        return 1 / (1 + 1 / odds)

    def _range(self, counts: Tensor) -> tuple[Tensor, Tensor]:
        """Return the least and the most that each count can be, given the other test's."""
        least = 0 if self.beyond is None else _of_other(counts, self.beyond, 0)
        most = self.trials if self.within is None else _of_other(counts, self.within, self.trials)
        return least, most

    def _odds_of_positive(self, effect: Tensor, expected: Tensor) -> Tensor:
        if self.within is not None:
            share = expected / pt.maximum(_of_other(expected, self.within, 1.0), _MARGIN)
            return _odds(share) * exp(pt.where(self.within < 0, effect, 0.0))
        odds, shift = _odds(expected), exp(effect)
        if self.beyond is None:
            return odds * shift
        other = _of_other(odds, self.beyond, 0.0)
        return pt.maximum(odds - other, _MARGIN) * shift / (1 + other * shift)


class BetaBinomial(Binomial):
    """The same, where each row's probability is Beta about q (2014, eq. 11).

    With theta = 1 / dispersion::

        P(y) = C(n, y) B(y + q theta, n - y + (1 - q) theta) / B(q theta, (1 - q) theta)
    """

    def rough_effect(
        self, counts: Indices, expected: Tensor, dispersion: Tensor
    ) -> tuple[Tensor, Tensor]:
        effect, precision = super().rough_effect(counts, expected, dispersion)
        return effect, precision * (1 + dispersion) / (1 + dispersion * self.trials)

    def _log_one_ordering(
        self, positives: Tensor, negatives: Tensor, odds: Tensor, dispersion: Tensor
    ) -> Tensor:
        theta = _precision(dispersion)
        beta = theta / (1 + odds)
        alpha = odds * beta
        total = log_gamma(theta) - log_gamma(positives + negatives + theta)
        for_positives = log_gamma(positives + alpha) - log_gamma(alpha)
        return total + for_positives + log_gamma(negatives + beta) - log_gamma(beta)

    def _probability(self, odds: Tensor, dispersion: Tensor) -> Tensor:
        beta = _precision(dispersion) / (1 + odds)
        return pm.Beta.dist(odds * beta, beta)


@dataclass(frozen=True, eq=False)
class ClusteredBinomial(BetaBinomial):
    """The same, where sampling in clusters multiplies the binomial part of the variance by D.

    Each row has its own dispersion, such that with rho = dispersion / (1 + dispersion)::

        var(y) = n q (1 - q) ((1 - rho) D + rho n)
    """

    design_effect: Floats | float = 1.0

    def rough_effect(
        self, counts: Indices, expected: Tensor, dispersion: Tensor
    ) -> tuple[Tensor, Tensor]:
        return super().rough_effect(counts, expected, self._of_rows(dispersion))

    def _log_one_ordering(
        self, positives: Tensor, negatives: Tensor, odds: Tensor, dispersion: Tensor
    ) -> Tensor:
        return super()._log_one_ordering(positives, negatives, odds, self._of_rows(dispersion))

    def _probability(self, odds: Tensor, dispersion: Tensor) -> Tensor:
        return super()._probability(odds, self._of_rows(dispersion))

    def _of_rows(self, dispersion: Tensor) -> Tensor:
        correlation = (self.design_effect - 1) / np.maximum(self.trials - 1, 1)
        # The limits keep the Beta proper, where D is 1 with no dispersion, and where D is n.
        return (1 + dispersion) / (1 - np.clip(correlation, 1e-8, 0.99)) - 1


def _of_other(values: Tensor, other: Indices, otherwise: Tensor) -> Tensor:
    """Return the value of the row that each row names."""
    return pt.where(other >= 0, values[..., np.maximum(other, 0)], otherwise)


@dataclass(frozen=True, eq=False)
class Multinomial:
    """Each block of adjoining rows shares out its total. There is no effect and no dispersion.

    `totals` has each row's block's total n. A block's expected shares p add up to 1, and::

        P(y) = n! prod(p^y / y!)
    """

    block: Indices
    totals: Indices

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        orderings = log_gamma(self.totals + 1) / np.bincount(self.block)[self.block]
        return orderings - log_gamma(counts + 1) + counts * log(pt.maximum(expected, _MARGIN))

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        starts = np.flatnonzero(np.diff(self.block, prepend=-1))
        place = np.arange(len(self.block)) - starts[self.block]
        row = np.full((len(starts), int(place.max()) + 1), -1)
        row[self.block, place] = np.arange(len(place))
        shares = pt.maximum(expected, _MARGIN)[..., row] * (row >= 0)
        counts = pm.Multinomial.dist(self.totals[starts], shares / shares.sum(-1, keepdims=True))
        return counts[..., self.block, place]

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        return self.totals * expected


@dataclass(frozen=True, eq=False)
class LogNormalRate:
    """Rates whose log is normal about that of the expected rate, with sd `dispersion`.

    The last term is the log Jacobian::

        log p(y) = log Normal(log y | log(expected) + effect, sd) - log y
    """

    def rough_effect(
        self, counts: Indices, expected: Tensor, dispersion: Tensor
    ) -> tuple[Tensor, Tensor]:
        precision = np.ones(len(counts)) / dispersion**2
        return np.log(counts) - log(pt.maximum(expected, _MARGIN)), precision

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        centre = log(pt.maximum(expected, _MARGIN))
        return NormalRate().log_density(log(counts), effect, centre, dispersion) - log(counts)

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        return exp(NormalRate().draw(effect, log(pt.maximum(expected, _MARGIN)), dispersion))

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        return expected * np.exp(effect)  # the geometric one


@dataclass(frozen=True, eq=False)
class NormalRate:
    """Rates that all have the error sd `dispersion`. Its maximum likelihood is least squares.

    The log density is::

        log p(y) = -((y - expected - effect) / sd)^2 / 2 - log(sd sqrt(2 pi))
    """

    def log_density(
        self, counts: Tensor, effect: Tensor, expected: Tensor, dispersion: Tensor
    ) -> Tensor:
        error = (counts - expected - effect) / dispersion
        return -0.5 * pt.square(error) - log(dispersion * np.sqrt(2 * np.pi))

    def draw(self, effect: Tensor, expected: Tensor, dispersion: Tensor) -> Tensor:
        return pm.Normal.dist(expected + effect, dispersion)

    def mean(self, effect: Floats, expected: Floats) -> Floats:
        return expected + effect

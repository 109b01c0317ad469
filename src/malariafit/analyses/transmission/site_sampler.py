"""Hamiltonian Monte Carlo for pooled sites, in which every kept draw has its own biology.

The surveys must not update the biology, so it is no axis of the sampler. Between kept draws each
chain is handed a new one, is shifted by about as much as that moves the posterior, and then makes
a few exact moves. The mass matrix is the posterior's own sparse precision, so those few are enough.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from malariafit.analyses.transmission.site_pooling import (
    CHAINS,
    Given,
    PooledSites,
    State,
    by_chain,
)
from malariafit.arrays import Floats, Indices

_WINDOWS = (15, 15, 25, 45)  # moves of warm-up, after each of which the mass matrix is made again
_LAST_TUNE = 25  # biologies, for the step alone
_TARGET_ACCEPT, _MOST_STEPS = 0.8, 128
_PROBE, _SIMULATIONS, _LEAST_VARIANCE = 1e-2, 64, 1e-5
_HALF_SPAN, _LEAST_INFORMATION = 0.5, 1e-3  # the span is of log EIR


class Kept(NamedTuple):
    """By (draw, ...), with the chains taking turns."""

    coefficients: Floats  # the logs of eir_typical, each eir_ratio and each eir_sd
    log_eir: Floats  # by site
    treated_logit: Floats  # by treatment group
    study_effect: Floats
    logit: Floats  # by row


class _Metric:
    """The mass matrix, in two parts. The first axis and the last few are the `leaders`.

    Those, the intercept and the sds, have a `covariance`. Given them, the rest have the
    precision root' root, and a mean that moves by `shear`.
    """

    def __init__(self, root: sparse.csr_array, size: int) -> None:
        self._root_t, self.rest = root[:, 1:].T.tocsr(), slice(1, root.shape[1])
        self.solve = _solver(self._root_t @ self._root_t.T)
        self.of_intercept = float(root[:, :1].power(2).sum())
        self.leaders = np.r_[0, self.rest.stop : size]
        self.shear = np.zeros((size, len(self.leaders)))
        self.shear[self.leaders] = self.covariance = np.eye(len(self.leaders))

    def momentum(self, rng: np.random.Generator) -> Floats:
        momentum = np.zeros((len(self.shear), CHAINS))
        momentum[self.rest] = self._root_t @ rng.standard_normal((self._root_t.shape[1], CHAINS))
        root = np.linalg.cholesky(np.linalg.inv(self.covariance))
        own = root @ rng.standard_normal((len(root), CHAINS))
        momentum[self.leaders] = own - self.shear.T @ momentum
        return momentum

    def velocity(self, momentum: Floats) -> Floats:
        velocity = self.shear @ (self.covariance @ (self.shear.T @ momentum))
        velocity[self.rest] += self.solve(momentum[self.rest])
        return np.asarray(velocity)


def _solver(precision: sparse.csr_array | sparse.csc_array) -> Callable[[Floats], Floats]:
    """This ordering eliminates the sites before their groups, and so fills in almost nothing."""
    return splu(precision.tocsc(), "MMD_AT_PLUS_A", 0, 1, options={"SymmetricMode": True}).solve


class Sampler:
    """`given` returns the biology of some draws, one for each chain."""

    def __init__(
        self, sites: PooledSites, given: Callable[[Indices], Given], rng: np.random.Generator
    ) -> None:
        self._sites, self._given_at, self._rng = sites, given, rng
        self._position, self._step = sites.start(rng), 0.1

    def warm_up(self, central: int, biologies: Indices) -> None:
        """Learn the mass matrix at one central biology, and then the step among some others."""
        self._given = self._given_at(np.full(CHAINS, central))
        self._learn([self._position])
        for length in _WINDOWS:
            visited = []
            for number in range(length):
                self._tune(self._move(min(self._length, 2)), number)
                visited.append(self._position)
            self._learn(visited[length // 3 :])
        by_turn = biologies.reshape(-1, CHAINS)
        for number, turn in enumerate(np.linspace(len(by_turn) // 2, 0, _LAST_TUNE, dtype=int)):
            self._hand_over(by_turn[turn])
            self._move(1)
            self._tune(self._move(self._length), number)

    def run(self, biologies: Indices, update: Callable[[int], None]) -> Kept:
        """Return a draw for each of the biologies."""
        sites, kept = self._sites, []
        for some in biologies.reshape(-1, CHAINS):
            self._hand_over(some)
            self._move(1)  # which forgets most of the way that the shift missed by
            self._move(self._length)
            at = sites.state(self._position, self._given)
            fixed = at.effects[: np.count_nonzero(~sites.is_deviation)]
            parts = (
                np.vstack([fixed, np.log(sites.sds(self._position))]),
                at.log_eir,
                at.effects[sites.first_treated :],
                at.effects[sites.first_study : sites.first_treated],
                at.logit,
            )
            kept.append([each.T.astype(np.float32) for each in parts])
            update(CHAINS * len(kept))
        return Kept(*map(np.concatenate, zip(*kept, strict=True)))

    def _hand_over(self, biologies: Indices) -> None:
        """Change the biology, and undo its change to the gradient by steps of Newton's method.

        Biologies differ mostly in the EIR that gives a prevalence, so the intercept goes first.
        """
        before, self._given, metric = self._gradient, self._given_at(biologies), self._metric
        position, shift = self._position.copy(), np.zeros_like(self._position)

        def change(at: Floats) -> Floats:
            return self._sites.gradient(at, self._given) - before

        position[0] += np.clip(change(position)[0] / metric.of_intercept, -0.5, 0.5)
        left = change(position)
        shift[metric.rest] = metric.solve(left[metric.rest])
        with np.errstate(all="ignore"):  # where that overshoots, the secant draws it in
            ratio = (shift * change(position + shift)).sum(axis=0) / (shift * left).sum(axis=0)
            self._go_to(position + np.clip(np.nan_to_num(1 / (1 - ratio)), 0, 1) * shift)

    def _go_to(self, position: Floats) -> None:
        self._position = position
        self._log_density = self._sites.log_density(position, self._given)
        self._gradient = self._sites.gradient(position, self._given)

    def _move(self, length: float) -> float:
        """Go about so many quarters of a usual orbit. Return the mean acceptance probability."""
        rng, velocity = self._rng, self._metric.velocity
        count = min(math.ceil(rng.uniform(0.35, 0.65) * math.pi * length / self._step), _MOST_STEPS)
        # An occasional short step frees a chain from a narrow place.
        step = self._step * (1.15 - 0.9 * rng.uniform(size=CHAINS) ** 4)
        step = np.tile(step, (self._sites.size, 1))
        position, gradient, momentum = self._position, self._gradient, self._metric.momentum(rng)
        energy = 0.5 * (momentum * velocity(momentum)).sum(axis=0) - self._log_density
        with np.errstate(all="ignore"):  # a path that runs away is rejected below
            momentum -= 0.5 * step * gradient
            for _ in range(count):
                momentum += step * gradient
                position = position + step * velocity(momentum)
                gradient = self._sites.gradient(position, self._given)
            momentum += 0.5 * step * gradient
            log_density = self._sites.log_density(position, self._given)
            fall = energy + log_density - 0.5 * (momentum * velocity(momentum)).sum(axis=0)
            probability = np.nan_to_num(np.exp(np.minimum(fall, 0)))
        is_taken = rng.uniform(size=CHAINS) < probability
        self._position = np.where(is_taken, position, self._position)
        self._gradient = np.where(is_taken, gradient, self._gradient)
        self._log_density = np.where(is_taken, log_density, self._log_density)
        return float(probability.mean())

    def _tune(self, accepted: float, number: int) -> None:
        self._step = min(self._step * math.exp((accepted - _TARGET_ACCEPT) / (1 + number / 5)), 0.8)

    def _learn(self, visited: list[Floats]) -> None:
        """Choose each deviation's looseness, and the mass matrix, from the mean curvature."""
        sites, given, normal = self._sites, self._given, slice(self._sites.first_treated)
        states = [sites.state(position, given) for position in visited]
        curvature = _mean(
            [
                sites.score(at.logit - _PROBE, given.theta) - sites.score(at.logit, given.theta)
                for at in states
            ]
        )
        sds = np.exp(_mean([np.log(at.sds) for at in states]))

        def roots(some: list[State]) -> tuple[sparse.csr_array, Floats]:
            slopes = _mean([at.by_log_eir for at in some]), _mean([at.by_treated for at in some])
            return sites.roots(np.abs(curvature) / _PROBE, *slopes, sds)

        of_data, of_priors = roots(states)
        root = sparse.vstack([of_data, sparse.diags_array(of_priors)], "csr")
        rise = _HALF_SPAN / sds[0] * (np.arange(sites.size) == 0)[:, None]
        above, below = (
            roots([sites.state(each + way * rise, given) for each in visited])[0].power(2).sum(0)
            for way in (1, -1)
        )
        slope = np.log((above + _LEAST_INFORMATION) / (below + _LEAST_INFORMATION)) / (2 * rise[0])
        looseness = np.where(sites.is_deviation, self._looseness(root, of_priors)[normal], 1)
        sites.information_slope = slope[normal] * sites.is_deviation
        with np.errstate(divide="ignore"):
            log_information = np.log((1 / looseness - 1) / sds**2)
        log_information -= sites.information_slope * np.mean([each[0] for each in visited])
        sites.log_information = by_chain(log_information[:, None])
        for position, at in zip(visited, states, strict=True):
            position[normal] = at.effects[normal] / sites.state(position, given).scales

        scales = np.ones(sites.first_sd)
        scales[normal] = sds * np.sqrt(looseness)
        metric = self._metric = _Metric(root * scales, sites.size)
        gradients = [sites.gradient(position, given) for position in visited]
        for leader, axis in enumerate(metric.leaders):
            nudge = _PROBE * (np.arange(sites.size) == axis)[:, None]
            nudged = [sites.gradient(position + nudge, given) for position in visited]
            change = (_mean(nudged) - _mean(gradients)) / _PROBE
            metric.shear[metric.rest, leader] = metric.solve(change[metric.rest])
        # Midway between how far the leaders range and how steep the density is along them.
        spread = np.cov(np.hstack([each[metric.leaders] for each in visited]))
        spread += _LEAST_VARIANCE * np.eye(len(spread))
        steepness = np.cov(metric.shear.T @ np.hstack(gradients)) + np.eye(len(spread))
        ratios, axes = np.linalg.eig(steepness @ spread)
        metric.covariance = np.linalg.solve(
            steepness, axes * ratios**0.5 @ np.linalg.inv(axes)
        ).real
        self._length = 2 * max(ratios.real.max() ** 0.25, 1)  # short runs understate the range
        self._go_to(visited[-1])

    def _looseness(self, root: sparse.csr_array, of_priors: Floats) -> Floats:
        """Return the looseness that ties the sds least to the rest, in a normal approximation.

        With a precision Q, and v the posterior variance, which simulated data sets give::

            looseness = 2 (v / sd^2) / (1 + v diag(Q))
        """
        of_data = root[: -len(of_priors)]
        truth = self._rng.standard_normal((len(of_priors), _SIMULATIONS)) / of_priors[:, None]
        data = of_data @ truth + self._rng.standard_normal((of_data.shape[0], _SIMULATIONS))
        estimate = _solver(root.T @ root)(of_data.T @ data)
        explained, left = (estimate**2).sum(axis=1), ((truth - estimate) ** 2).sum(axis=1)
        share = left / (explained + left)
        ratio = share * root.power(2).sum(axis=0) / of_priors**2
        return np.asarray(2 * share / (1 + np.maximum(ratio, 1)))


def _mean(by_chain: list[Floats]) -> Floats:
    return np.asarray(sum(each.mean(axis=1) for each in by_chain) / len(by_chain))

"""Coordinates for sites that share a few parameters, and whose free curves may be well measured.

A curve's deviates make a funnel with its spread wherever the data pin the curve down, and its
levels make one wherever they do not. So the data are taken as a normal likelihood of the levels,
and each direction is measured in units of its posterior, given the curve's spread and memory. Every
other parameter follows the curves linearly, and each site follows what is shared. The posterior is
unchanged, and a gradient costs time in proportion to the sites.

Three vectors describe a point: the density's `position`; `v`, which has levels for its deviates;
and the samplers' `w`.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from malariafit.arrays import Floats, Indices
from malariafit.inference.samplers.plateaus import Plateaus
from malariafit.inference.samplers.ridge import Ridge
from malariafit.inference.samplers.spreads import best_stretch
from malariafit.inference.structure import Curves, Mapped, Strength, Structured

_LEAST_PRECISION = 0.02
_FIRST_PROBE, _PROBE_SDS = 0.02, 0.5
_SPREAD_AND_MEMORY_SD = 0.3  # in logs; warm-up soon adapts it


class _Directions(NamedTuple):
    """For each direction V_j of a curve's levels, in which the data's precision is lambda_j.

    The prior's precision there, q_j, follows from `sums`. The data alone put it at b_j / lambda_j.
    """

    precision: Floats
    b: Floats
    sums: Floats


@dataclass(frozen=True)
class Conditional:
    """The map from w to the density's position.

    With delta = w but on the axes of knots, and c_j for those::

        c_j = b_j / (lambda_j + q_j) + w_j / sqrt(lambda_j + q_j)        v = origin + matrix delta

    Any `shears` then curve v, one after another.
    """

    curves: Curves
    origin: Floats
    matrix: sparse.csr_array
    directions: _Directions
    shears: tuple[Ridge | Plateaus, ...] = ()

    @staticmethod
    def probes(density: Structured) -> int:
        """Return the most axes that bear on one site."""
        shared, *sites = _blocks(density)
        return len(shared) + max(map(len, sites), default=0)

    @classmethod
    def near(cls, density: Structured, position: Floats, earlier: Self | None) -> Self:
        """Return those for a mode, from gradients on either side of it along `earlier` axes.

        Sites do not affect each other, so one probe moves a parameter of each.
        """
        curves, centre = density.curves, density.curves.to_levels(position)
        shared, *sites = _blocks(density)
        moves = np.zeros((cls.probes(density), len(position)))
        moves[np.arange(len(shared)), shared] = 1
        for axes in sites:
            moves[len(shared) + np.arange(len(axes)), axes] = 1
        if earlier is None:
            moves *= _FIRST_PROBE
        else:
            moves[:, curves.knots] /= np.sqrt(1 + earlier.directions.precision)
            moves = _PROBE_SDS * moves @ earlier.matrix.T
        levels = np.vstack([centre + moves, centre - moves])
        positions = np.array([curves.from_levels(v)[0] for v in levels])
        slopes = _slopes(curves, levels, density.gradients(positions), curves.precision(centre), ())
        above, below = np.split(np.nan_to_num(slopes, posinf=0, neginf=0), 2)
        return cls._normal(density, centre, moves, (below - above) / 2)

    def learnt_from(self, density: Structured, positions: Floats, gradients: Floats) -> Self:
        """Return those that suit some draws, with the same shears."""
        curves, is_sound = self.curves, np.isfinite(gradients).all(axis=1)
        levels = self._straight(np.array([curves.to_levels(x) for x in positions[is_sound]]))
        centre = levels.mean(axis=0)
        slopes = _slopes(curves, levels, gradients[is_sound], curves.precision(centre), self.shears)
        found = self._normal(density, centre, levels - centre, slopes.mean(axis=0) - slopes)
        return replace(found, shears=self.shears)

    @classmethod
    def _normal(cls, density: Structured, centre: Floats, moves: Floats, pulls: Floats) -> Self:
        """Return those of the normal posterior that pulls back about so, after such moves.

        With L a site's own axes and S the shared ones, A and B regress its moves and pulls on the
        moves of S. What they leave gives the covariance C of L given S, which L follows by K::

            K = A - C B        pull on S, with the sites following = pull_S + sum of K' pull_L
        """
        curves, size, prior = density.curves, len(centre), density.curves.precision(centre)
        shared, *sites = _blocks(density)
        parts, of_shared, solver = [], pulls[:, shared], np.linalg.pinv(moves[:, shared])
        for axes in sites:
            a, b = (solver @ each[:, axes] for each in (moves, pulls))
            covariance = _covariance(
                moves[:, axes] - moves[:, shared] @ a, pulls[:, axes] - moves[:, shared] @ b
            )
            following = a.T - covariance @ b.T
            of_shared = of_shared + pulls[:, axes] @ following
            parts.append((axes, covariance, following))
        covariance = _covariance(moves[:, shared], of_shared)

        directions = np.zeros((size, 5))
        of_all = _columns(curves, shared, covariance, centre, prior, directions)
        pieces = [(shared, shared, of_all)]
        for axes, covariance, following in parts:
            own = _columns(curves, axes, covariance, centre, prior, directions)
            pieces += [(axes, axes, own), (axes, shared, following @ of_all)]
        pieces += [
            (x, x, np.full((1, 1), _SPREAD_AND_MEMORY_SD)) for x in curves.free_axes[:, None]
        ]
        matrix = _assembled(pieces, size)
        precision, b, *sums = directions[curves.knots].T
        at_centre = np.zeros(size)
        at_centre[curves.knots] = b / (1 + precision)
        found = _Directions(precision, b, np.array(sums))
        return cls(curves, centre - matrix @ at_centre, matrix, found)

    def with_plateaus(self, strengths: Mapping[int, Strength]) -> Self:
        """Return it with a shear, in place of any earlier one, for the strengths on these axes."""
        if not strengths:
            return self
        ridges = (each for each in self.shears if isinstance(each, Ridge))
        return replace(self, shears=(*ridges, Plateaus.around(strengths, *self._spread)))

    def with_ridge(self, density: Structured, rng: np.random.Generator) -> Self:
        """Return it with the ridge of what the sites share, if that is curved within its spread."""
        curves, (centre, root) = self.curves, self._spread

        def slopes(levels: Floats) -> Floats:
            positions = [curves.from_levels(_curved(self.shears, v)[0])[0] for v in levels]
            gradients = density.gradients(np.array(positions))
            return _slopes(curves, levels, gradients, curves.precision(centre), self.shears)

        with np.errstate(all="ignore"):
            ridge = Ridge.probed(slopes, _blocks(density)[0], centre, root, rng)
        return self if ridge is None else replace(self, shears=(ridge, *self.shears))

    def to_position(self, w: Floats) -> Mapped:
        curves, (precision, b, sums) = self.curves, self.directions
        q, pull_q = curves.in_directions(self.origin + _SPREAD_AND_MEMORY_SD * w, sums)
        variance, delta = 1 / (precision + q), w.copy()
        spread = np.sqrt(variance)
        delta[curves.knots] = b * variance + (wander := spread * w[curves.knots])
        v, of_shears, pull_shears = _curved(self.shears, self.origin + self.matrix @ delta)
        position, log_jacobian, pull_levels = curves.from_levels(v)

        def pullback(gradient: Floats) -> Floats:
            by_w = self._transposed @ pull_shears(pull_levels(gradient))
            by_c = by_w[curves.knots]
            by_w[curves.knots] = by_c * spread
            by_q = -variance * (by_c * (b * variance + wander / 2) + 0.5)
            return np.asarray(by_w + _SPREAD_AND_MEMORY_SD * pull_q(by_q))

        return position, log_jacobian + of_shears + np.log(spread).sum(), pullback

    def log_density(self, density: Callable[[Floats], Any], w: Floats) -> tuple[float, Floats]:
        """Return a density and its gradient in w. An impossible point has minus infinity."""
        with np.errstate(all="ignore"):
            position, log_jacobian, pullback = self.to_position(w)
            log_density, gradient = density(position)
            total, gradient = float(log_density + log_jacobian), pullback(gradient)
        return total if np.isfinite(total + gradient.sum()) else -np.inf, gradient

    def from_positions(self, positions: Floats) -> Floats:
        curves, (precision, b, sums) = self.curves, self.directions
        levels = self._straight(np.array([curves.to_levels(each) for each in positions]))
        found: Floats = splu(self.matrix.tocsc()).solve((levels - self.origin).T).T
        for w, v in zip(found, levels, strict=True):
            total = precision + curves.in_directions(v, sums)[0]
            w[curves.knots] = (w[curves.knots] - b / total) * np.sqrt(total)
        return found

    def _straight(self, levels: Floats) -> Floats:
        for shear in reversed(self.shears):
            levels = shear.straight(levels)
        return levels

    @property
    def _spread(self) -> tuple[Floats, sparse.csr_array]:
        """The middle of the straight v, and a root of its covariance at the usual curves' prior."""
        (precision, b, _), knots = self.directions, self.curves.knots
        delta, spread = np.zeros(len(self.origin)), np.ones(len(self.origin))
        delta[knots], spread[knots] = b / (1 + precision), (1 + precision) ** -0.5
        spread[self.curves.free_axes] = 0
        return self.origin + self.matrix @ delta, sparse.csr_array(self.matrix * spread)

    @cached_property
    def _transposed(self) -> sparse.csr_array:
        return self.matrix.T.tocsr()


def _curved(shears: Sequence[Ridge | Plateaus], v: Floats) -> Mapped:
    pullbacks, log_jacobian = [], 0.0
    for shear in shears:
        v, more, pullback = shear.curved(v)
        log_jacobian += more
        pullbacks.append(pullback)

    def through_all(gradient: Floats) -> Floats:
        for pullback in reversed(pullbacks):
            gradient = pullback(gradient)
        return gradient

    return v, log_jacobian, through_all


def _slopes(
    curves: Curves,
    straight: Floats,
    gradients: Floats,
    prior: sparse.csr_array,
    shears: Sequence[Ridge | Plateaus],
) -> Floats:
    """Return gradients in the straight v, as if the curves' prior always had one precision."""
    found = []
    for v, gradient in zip(straight, gradients, strict=True):
        levels, _, pullback = _curved(shears, v)
        found.append(pullback(curves.of_data(levels, gradient) - prior @ levels))
    return np.array(found)


def _blocks(density: Structured) -> list[Indices]:
    """Return the shared axes and then each site's, without any curve's spread or memory."""
    owners = density.owners.copy()
    owners[density.curves.free_axes] = -2
    return [np.flatnonzero(owners == n) for n in (-1, *np.unique(owners[owners >= 0]))]


def _part(matrix: sparse.csr_array, axes: Indices) -> Floats:
    return np.asarray(matrix[axes][:, axes].toarray())


def _covariance(moves: Floats, pulls: Floats) -> Floats:
    """Rows are added that keep a flat direction from having no precision at all."""
    root = best_stretch(np.vstack([moves, 0 * moves]), np.vstack([pulls, _LEAST_PRECISION * moves]))
    return np.asarray(root[0] @ root[0].T)


def _columns(
    curves: Curves,
    axes: Indices,
    covariance: Floats,
    centre: Floats,
    prior: sparse.csr_array,
    directions: Floats,
) -> Floats:
    """Return a block's columns of the matrix, curve by curve, and fill in their `directions`.

    With M the precision of a curve's levels x, given the curves before it, and Q the prior's::

        M V = Q V diag(1 + lambda)        V' Q V = I        b = (1 + lambda) V' Q x
    """
    columns, is_other = np.zeros_like(covariance), np.ones(len(axes), dtype=bool)
    for at in _knots_among(curves, axes):
        marginal = np.linalg.inv(covariance[np.ix_(at, at)])
        own = _part(prior, axes[at])
        ratios, vectors = linalg.eigh(marginal, own)
        ratios, following = np.maximum(ratios, 1), covariance[:, at] @ marginal
        b = ratios * (vectors.T @ own @ centre[axes[at]])
        directions[axes[at]] = np.transpose([ratios - 1, b, *Curves.sums(vectors)])
        columns[:, at], is_other[at] = following @ vectors, False
        covariance = covariance - following @ covariance[at]
    others = np.ix_(is_other, is_other)
    columns[others] = np.linalg.cholesky(covariance[others])
    return columns


def _knots_among(curves: Curves, axes: Indices) -> Iterator[Indices]:
    for number in np.unique(curves.number[np.isin(curves.knots, axes)]):
        yield np.searchsorted(axes, curves.knots[curves.number == number])


def _assembled(pieces: list[tuple[Indices, Indices, Floats]], size: int) -> sparse.csr_array:
    places = [np.reshape(np.meshgrid(x, y, indexing="ij"), (2, -1)) for x, y, _ in pieces]
    values = np.concatenate([each.ravel() for _, _, each in pieces])
    return sparse.csr_array((values, tuple(np.hstack(places))), shape=(size, size))

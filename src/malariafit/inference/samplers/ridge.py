"""Straightening the curved ridge on which many sites put what they share.

A hundred clusters that were surveyed in two months of the year fix the contrast between those
months, and leave the rest of the season as wide as its prior. That contrast is a curved function of
the wide directions. Unless the narrow directions follow it, steps must be short and paths long.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from malariafit.arrays import Floats, Indices
from malariafit.inference.structure import Mapped

_MOST_LEADERS, _LEAST_LEADING_SD = 8, 0.3
_ROUNDS, _PROBES_A_TERM = 4, 2.5
# The mean squared distance from the ridge, in its own sds, that is worth removing.
_LEAST_MISS = 0.4
_pairs = cache(np.triu_indices)


class Ridge(NamedTuple):
    """A shear of the levels v, which leaves u as it was and so has a Jacobian of 1::

    u = leaders (v - centre)        v += (1, u_a, u_a u_b) shifts
    """

    centre: Floats
    leaders: Floats
    shifts: Floats

    @classmethod
    def probed(
        cls,
        slopes: Callable[[Floats], Floats],
        shared: Indices,
        centre: Floats,
        root: sparse.csr_array,
        rng: np.random.Generator,
    ) -> Self | None:
        """Return one by Newton's method, or None if it would not help.

        `root` times standard normals gives about the posterior's spread around the `centre`, and
        `slopes` gives its gradients at rows of levels.
        """
        directions, sds, whitened = np.linalg.svd(root[shared].toarray(), full_matrices=False)
        if not (count := min(int(np.sum(sds > _LEAST_LEADING_SD)), _MOST_LEADERS)):
            return None
        leaders, whitened = np.zeros((count, len(centre))), whitened[:count]
        leaders[:, shared] = (directions[:, :count] / sds[:count]).T
        ridge = cls(centre, leaders, np.zeros((len(_terms(np.zeros(count))), len(centre))))
        misses = []
        for _ in range(_ROUNDS):
            u = rng.normal(size=(round(_PROBES_A_TERM * len(ridge.shifts) / 2), count))
            u = np.vstack([u, -u])
            levels = centre + u @ whitened @ root.T + _terms(u) @ ridge.shifts
            pulls = slopes(levels) @ root
            pulls -= pulls @ whitened.T @ whitened
            squares = np.sum(pulls**2, axis=1)
            misses.append(squares.mean())
            if not np.isfinite(misses[-1]) or misses[0] < _LEAST_MISS:
                return None
            # Far from the ridge, Newton's step is a poor guide.
            weights = (1 + squares[:, None] / squares.mean()) ** -0.5
            change = np.linalg.lstsq(weights * _terms(u), weights * pulls)[0] @ root.T
            ridge = ridge._replace(shifts=ridge.shifts + change)
        return ridge if misses[-1] < misses[0] / 2 else None

    def curved(self, v: Floats) -> Mapped:
        u = self.leaders @ (v - self.centre)

        def pullback(gradient: Floats) -> Floats:
            by_term, by_pair = self.shifts @ gradient, np.zeros((len(u), len(u)))
            by_pair[_pairs(len(u))] = by_term[1 + len(u) :]
            by_u = by_term[1 : 1 + len(u)] + (by_pair + by_pair.T) @ u
            return np.asarray(gradient + by_u @ self.leaders)

        return v + _terms(u) @ self.shifts, 0.0, pullback

    def straight(self, levels: Floats) -> Floats:
        return np.asarray(levels - _terms((levels - self.centre) @ self.leaders.T) @ self.shifts)


def _terms(u: Floats) -> Floats:
    first, second = _pairs(u.shape[-1])
    return np.concatenate([np.ones_like(u[..., :1]), u, u[..., first] * u[..., second]], axis=-1)

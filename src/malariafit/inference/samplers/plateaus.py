"""Letting a chain reach, and soon leave, the plateau where an intervention did nothing.

The data fix what a campaign really covered together with the curve and the levels, and that stops
falling at a strength of 0. Parameters that followed the strength in a straight line would run on
past that corner. So chains would seldom turn it, and intervals would wrongly rule out "no effect".
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from malariafit.arrays import Floats, Indices
from malariafit.inference.structure import Mapped, Strength

_NORMAL_POINTS = special.ndtri((np.arange(50) + 0.5) / 50)[:, None]
_LEAST_SLOPE = 0.02
_CORNER = -2
# Beyond the corner only the prior speaks, and it falls away over about this distance.
_PLATEAU_WIDTH, _MOST_STRETCH = 0.45, 8


class Plateaus(NamedTuple):
    """A map from a straight v, whose `axes` hold u, to levels that hold the errors z there.

    It stretches the plateau by 1 + k, so that the plateau is no wider in u than the rest is. With
    c(z) the coverage, and a line that is nearest to it over the posterior::

        z       = u + k (d - sqrt(d^2 + sd^2)) / 2        d = u + 2
        others += (c(z) - intercept - slope u) shifts
    """

    axes: Indices
    strengths: Strength
    k: Floats
    sd: Floats
    intercept: Floats
    slope: Floats
    shifts: Floats

    @classmethod
    def around(
        cls, strengths: Mapping[int, Strength], centre: Floats, root: sparse.csr_array
    ) -> Self:
        """Return one by which whatever followed u follows c(z) instead.

        `root` times standard normals gives about the posterior's spread around the `centre`.
        """
        axes, together = np.array([*strengths]), Strength(*np.transpose([*strengths.values()]))
        covariance = (root[axes] @ root.T).toarray()
        following = np.linalg.solve(covariance[:, axes], covariance)
        following[:, axes] = 0
        sd = np.sqrt(covariance[:, axes].diagonal())
        coverage = _coverage(together, centre[axes] + _NORMAL_POINTS * sd)[0]
        slope = np.mean(coverage * _NORMAL_POINTS, axis=0) / (sd * _NORMAL_POINTS.var())
        intercept = coverage.mean(axis=0) - slope * centre[axes]
        shifts = following / np.maximum(slope, _LEAST_SLOPE)[:, None]
        k = np.clip(_PLATEAU_WIDTH / sd, 1, _MOST_STRETCH) - 1
        return cls(axes, together, k, sd, intercept, slope, shifts)

    def curved(self, v: Floats) -> Mapped:
        u = v[self.axes]
        d = u - _CORNER
        hypotenuse = np.hypot(d, self.sd)
        z, stretch = u + self.k * (d - hypotenuse) / 2, 1 + self.k * (1 - d / hypotenuse) / 2
        coverage, by_z = _coverage(self.strengths, z)
        levels = v + (coverage - self.intercept - self.slope * u) @ self.shifts
        levels[self.axes] = z

        def pullback(gradient: Floats) -> Floats:
            by_v, by_coverage = gradient.copy(), self.shifts @ gradient
            by_v[self.axes] = (
                (gradient[self.axes] + by_coverage * by_z) * stretch
                - by_coverage * self.slope
                - self.k * self.sd**2 / (2 * hypotenuse**3 * stretch)
            )
            return by_v

        return levels, np.log(stretch).sum(), pullback

    def straight(self, levels: Floats) -> Floats:
        z, k = levels[:, self.axes], self.k
        d = z - _CORNER
        u = _CORNER + ((2 + k) * d + k * np.sqrt(d**2 + (1 + k) * self.sd**2)) / (2 + 2 * k)
        v = (
            levels
            - (_coverage(self.strengths, z)[0] - self.intercept - self.slope * u) @ self.shifts
        )
        v[:, self.axes] = u
        return np.asarray(v)


def _coverage(of: Strength, z: Floats) -> tuple[Floats, Floats]:
    """Return c(z) and its slope."""
    strength = np.maximum(1 + z / 2, 1e-100)
    odds = of.listed_odds * strength**of.power
    coverage = odds / (1 + odds)
    return coverage, (z > _CORNER) * coverage * (1 - coverage) * of.power / (2 * strength)

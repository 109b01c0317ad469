"""What a fit through time tells the samplers of its parameters. It changes no posterior."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from malariafit.arrays import Floats, Indices, Tensor

type Pullback = Callable[[Floats], Floats]
#: Where a change of coordinates takes a point, its log Jacobian, and the map from a gradient there
#: to one in the first coordinates, which includes that of the log Jacobian.
type Mapped = tuple[Floats, float, Pullback]


class Wandering(NamedTuple):
    """The elements that make one curve, by name. Its memory is in years."""

    deviates: Sequence[str]
    spread: str
    memory: str
    knots_a_year: float


class Strength(NamedTuple):
    """What a kind's error z does to a typical round of it::

    odds of coverage = listed_odds max(1 + z / 2, 0) ^ power
    """

    listed_odds: Floats | float
    power: Floats | float


class Structure(NamedTuple):
    """An element whose label begins with one of the `sites` affects no other site.

    `strengths` has the elements that can take an intervention to nothing.

    Samplers measure an unbounded variable from what `following` gives for it, which is about
    where the data put it, given the others. That straightens a curved ridge.
    """

    sites: Sequence[str]
    curves: Sequence[Wandering]
    strengths: Mapping[str, Strength] = MappingProxyType({})
    following: Mapping[str, Tensor] = MappingProxyType({})

    def followed(self, more: Mapping[str, Tensor]) -> "Structure":
        return self._replace(following={**self.following, **more})

    def strengths_among(self, elements: Sequence[str]) -> dict[int, Strength]:
        return {
            n: self.strengths[name] for n, name in enumerate(elements) if name in self.strengths
        }

    def owners(self, elements: Sequence[str]) -> Indices:
        """Return the number of each element's site, or -1 if it is shared."""
        numbers = {site: number for number, site in enumerate(self.sites)}

        def owner(label: str) -> int:
            if not label or label in numbers:
                return numbers.get(label, -1)
            return owner(label.rpartition(", ")[0])

        return np.array([owner(name.partition("[")[2][:-1]) for name in elements])


class Curves:
    """Every curve's knots, end to end. With z their deviates, their levels are::

        x_0 = s z_0        x_k = r x_k-1 + s sqrt(1 - r^2) z_k        r = exp(-1 / memory)

    A spread s or a memory whose axis is not its log is taken as 1, which only makes for poorer
    coordinates.

    Attributes
    ----------
    knots, number
        Each knot's axis, and its curve.
    free_axes
        Those of spreads and memories.
    """

    def __init__(
        self, curves: Sequence[Wandering], elements: Sequence[str], axes: Iterable[str]
    ) -> None:
        axis = {name: number for number, name in enumerate(elements)}
        logs = {name: axis[name] for name, x in zip(elements, axes, strict=True) if "_log__" in x}
        curves, size = [each for each in curves if each.deviates[0] in axis], len(axis)
        self.knots = np.array([axis[name] for each in curves for name in each.deviates], dtype=int)
        self.number = np.repeat(np.arange(len(curves)), [len(each.deviates) for each in curves])
        self._is_later = np.diff(self.number, prepend=-1) == 0
        self._knots_a_year = np.array([each.knots_a_year for each in curves])[self.number]
        # The axis after the last stands for those that are taken as 1.
        places = [[logs.get(name, size) for name in each[1:3]] for each in curves]
        self._of_knots = np.reshape(places, (-1, 2)).astype(int)[self.number].T
        self.free_axes = np.setdiff1d(self._of_knots, size)

    def to_levels(self, position: Floats) -> Floats:
        spread, kept = self._spread_and_kept(position)
        kept, v, level = kept * self._is_later, position.copy(), 0.0
        news = spread * np.sqrt(1 - kept**2) * position[self.knots]
        for axis, share, new in zip(self.knots.tolist(), kept.tolist(), news.tolist(), strict=True):
            v[axis] = level = share * level + new
        return v

    def from_levels(self, v: Floats) -> Mapped:
        spread, r = self._spread_and_kept(v)
        kept, levels, position = r * self._is_later, v[self.knots], v.copy()
        before, left = np.append(0, levels)[:-1], 1 - kept**2
        step = spread * np.sqrt(left)
        position[self.knots] = deviates = (levels - kept * before) / step

        def pullback(gradient: Floats) -> Floats:
            by_level, by_log_step = (
                gradient[self.knots] / step,
                -1 - gradient[self.knots] * deviates,
            )
            by_kept = -by_level * before * self._is_later - by_log_step * kept / left
            by_v = gradient + self._gathered(len(v), by_log_step, by_kept, r)
            by_v[self.knots] = by_level - np.append(kept * by_level, 0)[1:]
            return by_v

        return position, -np.log(step).sum(), pullback

    def of_data(self, v: Floats, gradient: Floats) -> Floats:
        """Return the gradient in v without the curves' prior, from that in the position."""
        position, _, pullback = self.from_levels(v)
        gradient = gradient.copy()
        gradient[self.knots] += position[self.knots]
        return pullback(gradient)

    def precision(self, v: Floats) -> sparse.csr_array:
        """Return that of the levels' prior, with zeros on every other axis."""
        spread, kept = self._spread_and_kept(v)
        kept = kept * self._is_later
        step, rows = spread * np.sqrt(1 - kept**2), np.tile(np.arange(len(kept)), 2)
        places = rows, np.append(self.knots, np.roll(self.knots, 1))
        root = sparse.csr_array((np.append(1 / step, -kept / step), places), (len(kept), len(v)))
        return sparse.csr_array(root.T @ root)

    @staticmethod
    def sums(vectors: Floats) -> tuple[Floats, Floats, Floats]:
        """Return what `in_directions` needs of some directions of one curve, which are columns."""
        whole = (vectors**2).sum(axis=0)
        inner = whole - vectors[0] ** 2 - vectors[-1] ** 2
        return whole, (vectors[1:] * vectors[:-1]).sum(axis=0), inner

    def in_directions(self, v: Floats, sums: Floats) -> tuple[Floats, Pullback]:
        """Return the prior's precision q in a direction for each knot, and its pullback to v::

        q = (whole - 2 r neighbours + r^2 inner) / (s^2 (1 - r^2))
        """
        (spread, r), (whole, neighbours, inner) = self._spread_and_kept(v), sums
        left = 1 - r**2
        q = (whole - r * (2 * neighbours - r * inner)) / (spread**2 * left)

        def pullback(by_q: Floats) -> Floats:
            slope = 2 * ((r * inner - neighbours) / spread**2 + r * q) / left
            return self._gathered(len(v), -2 * q * by_q, slope * by_q, r)

        return q, pullback

    def _spread_and_kept(self, v: Floats) -> tuple[Floats, Floats]:
        spread, memory_years = np.exp(np.append(v, 0)[self._of_knots])
        return spread, np.exp(-1 / (memory_years * self._knots_a_year))

    def _gathered(self, size: int, by_log_spread: Floats, by_r: Floats, r: Floats) -> Floats:
        """Return a gradient in v, from each knot's part."""
        parts = np.append(by_log_spread, -by_r * r * np.log(r + 1e-300))
        return np.bincount(self._of_knots.ravel(), parts, size + 1)[:-1]


class Structured(Protocol):
    """A density with the number of each axis's site, and its curves."""

    @property
    def owners(self) -> Indices: ...

    @property
    def curves(self) -> Curves: ...

    def gradients(self, positions: Floats) -> Floats: ...

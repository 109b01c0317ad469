"""Sampling some parameters given each draw of others, which the data do not update.

One chain of Hamiltonian Monte Carlo moves in `Conditional` coordinates. Between its draws the held
parameters change, and the chain is carried along with the mode, so that it is never far from the
new posterior. Its next move is exact for that posterior, and mends what is left.
"""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from malariafit.arrays import Floats
from malariafit.inference.density import Density
from malariafit.inference.mixing import bulk_ess
from malariafit.inference.samplers import orbits
from malariafit.inference.samplers.chains import Chain
from malariafit.inference.samplers.conditional import Conditional
from malariafit.inference.samplers.spreads import centre_and_scale
from malariafit.inference.samplers.warm_up import climbed
from malariafit.inference.structure import Curves

_WARM_UP_MOVES, _STAGES = 20, 2
_TARGET_ACCEPT, _LEAST_ACCEPT = 0.85, 0.5
# In radians, where the posterior is a standard normal. Long paths reach far along ridges.
_PATHS, _LONGEST_STEP = (1.5, 1.5, 4.5), 0.4
_MOST_STEPS, _CLIMB_STEPS = 24, 40
_MAIN_SHIFTS = 3
_MOST_FALL = 20  # in the log density
#: Every parameter needs so many effective draws for each one kept, or more moves are made.
_LEAST_EFFECTIVE_SHARE, _MOVES_A_DRAW = 0.08, (1, 2, 5)


class Held:
    """A density of its other axes, at one draw of some parameters whose priors are uniform."""

    def __init__(self, density: Density, values: Mapping[str, Floats]) -> None:
        assert density.structure is not None
        elements, self._density = density.elements(), density
        self.is_free = np.array([name not in values for name in elements])
        self.draws = np.transpose([values[name] for name in elements if name in values])
        self.now = np.median(self.draws, axis=0)
        self.owners = density.owners[self.is_free]
        free = [name for name in elements if name not in values]
        self.curves = Curves(density.structure.curves, free, np.array(density.axes)[self.is_free])
        self.strengths = density.structure.strengths_among(free)

    def whole(self, position: Floats) -> Floats:
        found = np.empty(len(self.is_free))
        found[self.is_free], found[~self.is_free] = position, self.now
        return found

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        log_density, gradient = self._density(self.whole(position))
        return float(log_density), gradient[self.is_free]

    def gradients(self, positions: Floats) -> Floats:
        return np.array([self(each)[1] for each in positions])


class Carried(NamedTuple):
    """A position for each held draw, in their order, and whether the chain mixed."""

    chain: Chain
    has_mixed: bool


def sample_given(held: Held, start: Floats, rng: np.random.Generator) -> Carried:
    """Return a draw of the free parameters for each draw of those that are held."""
    mode, coordinates = climbed(held, start, _CLIMB_STEPS), None
    for _ in range(2):
        coordinates = Conditional.near(held, mode, coordinates)
        (w,) = coordinates.from_positions(mode[None])
        w = climbed(partial(coordinates.log_density, held), w, _CLIMB_STEPS)
        mode = coordinates.to_position(w)[0]
    assert coordinates is not None
    walker, middle = _Walker(held, coordinates.with_plateaus(held.strengths), mode, rng), held.now
    for moves in _MOVES_A_DRAW:
        held.now = middle
        walker.follow(0 * start)
        for _ in range(_STAGES):
            walker.learn(walker.warm_up())
        if (found := _through_draws(walker, held, _shifts(walker, held), moves)).has_mixed:
            break
    return found


def _shifts(walker: "_Walker", held: Held) -> Floats:
    """Each draw shifts the posterior by about one Newton step, which is its pull at the centre."""
    usual_pull, pulls = walker.pull_at_centre(), []
    for draw in held.draws:
        held.now = draw
        pulls.append(walker.pull_at_centre() - usual_pull)
    return np.nan_to_num(np.array(pulls))


def _through_draws(walker: "_Walker", held: Held, shifts: Floats, moves: int) -> Carried:
    order = _nearest_first(shifts)
    positions, accepted = np.empty((len(order), len(held.is_free))), np.empty(len(order))
    for number in order:
        held.now = held.draws[number]
        walker.follow(shifts[number])
        accepted[number] = np.mean([walker.move() for _ in range(moves)])
        positions[number] = held.whole(walker.position)
    # The order makes the main shifts change slowly, which is no fault of the chain's.
    main = np.linalg.svd(shifts - shifts.mean(axis=0), full_matrices=False)[0][order, :_MAIN_SHIFTS]
    free = (positions - positions.mean(axis=0))[order][:, held.is_free]
    effective = bulk_ess((free - main @ (main.T @ free))[None])
    is_effective = effective.min() > _LEAST_EFFECTIVE_SHARE * len(order)
    chain = Chain(positions[-1], positions, {"acceptance_rate": accepted})
    return Carried(chain, bool(accepted.mean() > _LEAST_ACCEPT and is_effective))


def _nearest_first(shifts: Floats) -> list[int]:
    """Return an order in which each shift is the nearest of those that are left."""
    left, order, last = list(range(len(shifts))), list[int](), np.zeros(shifts.shape[1])
    while left:
        order.append(left.pop(int(np.linalg.norm(shifts[left] - last, axis=1).argmin())))
        last = shifts[order[-1]]
    return order


class _Walker:
    """A chain at w = centre + scale (shift + offset), where the offset is about standard normal."""

    def __init__(
        self, held: Held, coordinates: Conditional, position: Floats, rng: np.random.Generator
    ) -> None:
        self._held, self._rng, self.step, self._coordinates = held, rng, 0.3, coordinates
        (self._centre,) = coordinates.from_positions(position[None])
        self._scale = np.ones(len(position))
        self.offset, self._shift = np.zeros((2, len(position)))
        self._here = self._log_density(self.offset)

    @property
    def position(self) -> Floats:
        return self._coordinates.to_position(self._w(self.offset))[0]

    def pull_at_centre(self) -> Floats:
        return self._log_density(-self._shift)[1]

    def follow(self, shift: Floats) -> None:
        """Move with the posterior, unless that is so poor a guess that staying is far better."""
        usual, unmoved = self._here[0], self.offset + self._shift - shift
        self._shift = shift
        self._here = self._log_density(self.offset)
        if self._here[0] < usual - _MOST_FALL:
            staying = self._log_density(unmoved)
            if staying[0] > self._here[0] + _MOST_FALL:
                self.offset, self._here = unmoved, staying

    def warm_up(self) -> list[orbits.Point]:
        """Adapt the step, and return the points that were passed."""
        passed: list[orbits.Point] = []
        for number in range(_WARM_UP_MOVES):
            change = np.exp((self.move(passed) - _TARGET_ACCEPT) / np.sqrt(number + 1))
            self.step = min(self.step * change, _LONGEST_STEP)
        return passed

    def learn(self, passed: list[orbits.Point]) -> None:
        if len(passed) >= _WARM_UP_MOVES:
            offsets, _, pulls = map(np.array, zip(*passed, strict=True))
            centre, scale = centre_and_scale(offsets, pulls)
            self._centre, self._scale = self._centre + self._scale * centre, self._scale * scale
            self.offset = (self.offset - centre) / scale
            self._here = self._log_density(self.offset)

    def move(self, passed: list[orbits.Point] | None = None) -> float:
        """Make one move, and return the probability of accepting its first try."""
        step, rng = self.step * self._rng.uniform(0.8, 1.2), self._rng
        steps = min(round(rng.choice(_PATHS) / step), _MOST_STEPS)
        start = orbits.Point(self.offset, *self._here)
        made = orbits.move(self._log_density, start, step, steps, rng, reluctance=1)
        if made.path:
            self.offset, self._here = made.path[-1].z, made.path[-1][1:]
        if passed is not None:
            passed += made.path
        return made.acceptance

    def _w(self, offset: Floats) -> Floats:
        return np.asarray(self._centre + self._scale * (self._shift + offset))

    def _log_density(self, offset: Floats) -> tuple[float, Floats]:
        log_density, gradient = self._coordinates.log_density(self._held, self._w(offset))
        return log_density, self._scale * gradient

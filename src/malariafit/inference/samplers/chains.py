"""What a sampler is asked for, and what it has made so far."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from malariafit.arrays import Floats
from malariafit.errors import InputError, one_of
from malariafit.validation import seed_or_new, whole_number

SAMPLERS = {"nuts": "NUTS", "hmc": "Hamiltonian Monte Carlo", "metropolis": "Metropolis-Hastings"}
PROPOSALS = ("block", "single")
_USUAL_ACCEPT = {"nuts": 0.8, "hmc": 0.8, "metropolis": 0.23}
#: Unless a number is asked for, each chain makes from so many draws to so many, until converged.
LEAST_DRAWS, MOST_DRAWS = 500, 5000
_ONE_CHAINS_DRAWS = 2000  # one chain cannot show convergence


@dataclass(frozen=True)
class Sampling:
    """How to sample. `malariafit.fit` describes most settings.

    Attributes
    ----------
    tune
        None until the number of parameters is known, if none was asked for.
    most_draws
        If given, `draws` is only the least: sampling goes on until the chains have converged.
    adjusts_accept
        Whether it may then raise `target_accept`, to be rid of divergences.
    """

    sampler: str
    chains: int
    draws: int
    tune: int | None
    seed: int
    target_accept: float
    proposal: str | None = None
    thin: int | None = None
    most_draws: int | None = None
    adjusts_accept: bool = False

    def __post_init__(self) -> None:
        for name, least in {"chains": 1, "draws": 1, "tune": 1, "thin": 1}.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept}.")
        if self.needs_gradient and (self.proposal or self.thin):
            raise InputError("proposal and thin apply only to the sampler 'metropolis'.")
        if self.sampler == "metropolis":
            one_of("proposal", str(self.proposal), PROPOSALS)

    @classmethod
    def with_defaults(
        cls,
        sampler: str,
        seed: int | None,
        preferred: Mapping[str, float] | None = None,
        **given: Any,
    ) -> "Sampling":
        """Fill in the settings that are None, from `preferred` or else with the usual ones.

        A missing seed is drawn, so it can be recorded.
        """
        one_of("sampler", sampler, SAMPLERS)
        given = {name: value for name, value in given.items() if value is not None}
        chosen: dict[str, Any] = {"tune": None, "target_accept": _USUAL_ACCEPT[sampler]}
        if sampler == "metropolis":
            chosen["proposal"] = PROPOSALS[0]
        if given.get("chains") == 1:
            chosen["draws"] = _ONE_CHAINS_DRAWS
        elif "draws" not in given:
            adjusts_accept = sampler != "metropolis" and "target_accept" not in given
            chosen |= {
                "draws": LEAST_DRAWS,
                "most_draws": MOST_DRAWS,
                "adjusts_accept": adjusts_accept,
            }
        chosen |= {**(preferred or {}), **given}
        return cls(sampler, seed=seed_or_new(seed), **chosen)

    @property
    def method(self) -> str:
        return SAMPLERS[self.sampler]

    @property
    def needs_gradient(self) -> bool:
        return self.sampler != "metropolis"

    def is_met_by(self, chains: Sequence["Chain"]) -> bool:
        return self.most_draws is None and all(len(each.draws) >= self.draws for each in chains)

    def with_more_draws(self, count: int) -> "Sampling":
        most_draws = self.most_draws and self.most_draws + count
        return replace(self, draws=self.draws + count, most_draws=most_draws)


@dataclass(frozen=True)
class Chain:
    """A chain's draws after warm-up, on the unconstrained scale, and what it needs to go on.

    `proposal` is a tuned Metropolis chain's matrix, which turns standard normals into jumps.
    """

    position: Floats
    draws: Floats
    stats: Mapping[str, Floats] = field(default_factory=dict)
    proposal: Floats | None = None

    @classmethod
    def starting_at(cls, position: Floats) -> "Chain":
        return cls(position, np.empty((0, len(position))))

    def first(self, count: int) -> "Chain":
        """Return it as it was after so many draws."""
        position = self.draws[count - 1] if 0 < count < len(self.draws) else self.position
        stats = {name: values[:count] for name, values in self.stats.items()}
        return Chain(position, self.draws[:count], stats, self.proposal)

    def followed_by(self, later: "Chain") -> "Chain":
        stats = {
            name: np.concatenate([self.stats.get(name, []), later.stats.get(name, [])])
            for name in {**self.stats, **later.stats}
        }
        return Chain(later.position, np.vstack([self.draws, later.draws]), stats, later.proposal)


class Runner(Protocol):
    """One chain, running in the background."""

    #: How many iterations it has to make, warm-up included.
    iterations: int

    def done(self) -> int:
        """Return the iterations made so far."""

    def is_finished(self) -> bool:
        """Return whether it has ended. If it failed, raise its error."""

    def hold(self, is_held: bool) -> None:
        """Pause it soon, or let it go on."""

    def so_far(self) -> Chain:
        """Return its new draws, without disturbing it."""

    def stop(self) -> Chain:
        """End it, and return its new draws."""

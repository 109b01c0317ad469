"""What a sampler is asked for, and what it has made so far."""

import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from malariafit.errors import InputError, one_of
from malariafit.ops.kernel import Floats

SAMPLERS = ("nuts", "metropolis")
PROPOSALS = ("block", "single")
_USUAL = {
    "nuts": {"draws": 2000, "tune": 1000, "target_accept": 0.9},
    "metropolis": {"draws": 2000, "tune": 1000, "target_accept": 0.23},
}


@dataclass(frozen=True)
class Sampling:
    """How to sample. `malariafit.fit` describes each setting."""

    sampler: str
    chains: int
    draws: int
    tune: int
    seed: int
    target_accept: float
    proposal: str | None = None
    thin: int | None = None

    def __post_init__(self) -> None:
        for name, least in {"chains": 1, "draws": 1, "tune": 1, "thin": 1}.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must be between 0 and 1, not {self.target_accept}.")
        if self.sampler == "nuts" and (self.proposal or self.thin):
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
        usual = {**_USUAL[sampler], "proposal": PROPOSALS[0] if sampler == "metropolis" else None}
        usual.update(preferred or {})
        chosen: dict[str, Any] = usual | {k: v for k, v in given.items() if v is not None}
        return cls(sampler, seed=seed_or_new(seed), **chosen)


def whole_number(name: str, value: object, least: int) -> int:
    """Return a setting as an int, or say what it should have been."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def seed_or_new(seed: int | None) -> int:
    return secrets.randbelow(10**9) if seed is None else whole_number("seed", seed, 0)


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

    def so_far(self) -> Chain:
        """Return its new draws, without disturbing it."""

    def stop(self) -> Chain:
        """End it, and return its new draws."""

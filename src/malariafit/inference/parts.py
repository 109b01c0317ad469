"""Sampling a posterior whose parts share no parameter: one part at a time, or on many workers.

Each part has its own warm-up, and goes on until it has converged itself. Their chains are kept side
by side as those of the whole, with NaN for what is not yet drawn, so that any run can be resumed.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from malariafit.arrays import Floats, Indices
from malariafit.inference.arviz_groups import Scorer
from malariafit.inference.density import Density
from malariafit.inference.posterior import evenly_spaced
from malariafit.inference.problem import Problem
from malariafit.inference.samplers.chains import Chain, Sampling
from malariafit.inference.samplers.driver import Sampled, dispersed_chains, run_chains
from malariafit.parallel import GRAPH_LOCK, Workers
from malariafit.progress import Progress

type Checkpoint = Callable[[Sampled], None]

# How the parts' statistics make those of the whole. Any other is their mean.
_COMBINED: dict[str, Callable[..., Floats]] = {
    "lp": np.sum,
    "energy": np.sum,
    "n_steps": np.sum,
    "diverging": np.max,
    "tree_depth": np.max,
}


class Part(NamedTuple):
    """`problem` is called wherever the part is sampled."""

    name: str
    problem: Callable[[], Problem]


class Outcome(NamedTuple):
    """The chains to save; those to score, if every part was finished; and the parts' problems."""

    sampled: Sampled
    level: list[Chain]
    problems: list[str]


def run_parts(
    parts: Sequence[Part],
    whole: Density,
    sampling: Sampling,
    earlier: Sequence[Chain],
    workers: Workers,
    progress: Progress,
    checkpoint: Checkpoint,
) -> Outcome:
    """Sample every part. Any that needed more draws than another is thinned to that number."""
    elements = whole.elements()
    chains = list(earlier or [Chain.starting_at(np.full(len(elements), np.nan))] * sampling.chains)
    is_here = workers.client is None

    def keep(place: _Place, sampled: Sampled) -> None:
        chains[:] = map(place.put, chains, sampled.chains)
        checkpoint(Sampled(chains, sampling))

    tasks = (
        partial(
            _run_part,
            part,
            number,
            elements,
            sampling,
            tuple(chains),
            *((progress, keep) if is_here else ()),
        )
        for number, part in enumerate(parts)
    )
    finished, problems = [], []
    try:
        for part, (place, sampled, own) in zip(
            parts, workers.map(tasks, threads=False), strict=True
        ):
            keep(place, sampled)
            if not sampled.sampling.is_met_by(sampled.chains):
                raise KeyboardInterrupt
            finished.append((place, sampled))
            problems += [f"{part.name}: {problem}" for problem in own]
            progress.say(f"Finished {part.name} ({len(finished)} of {len(parts)}).")
    except KeyboardInterrupt:
        return Outcome(Sampled(chains, sampling), [], [])

    draws = min(sampled.sampling.draws for _, sampled in finished)
    for place, sampled in finished:
        thinned = (_thinned(chain, draws) for chain in sampled.chains)
        chains[:] = map(place.put, chains, thinned)
    chains = [replace(chain.first(draws), position=chain.position) for chain in chains]
    sampling = replace(
        sampling,
        draws=draws,
        most_draws=None,
        tune=max(sampled.sampling.tune or 0 for _, sampled in finished),
        target_accept=max(sampled.sampling.target_accept for _, sampled in finished),
    )
    return Outcome(Sampled(chains, sampling), list(map(_with_joint_stats, chains)), problems)


@dataclass(frozen=True)
class _Place:
    """Where a part lies in a chain of the whole. Its statistics' names end with its number."""

    number: int
    axes: Indices

    def take(self, whole: Chain) -> Chain:
        draws = whole.draws[:, self.axes]
        count, ending = np.isfinite(draws[:, 0]).sum(), f" {self.number}"
        stats = {
            name.removesuffix(ending): values[:count]
            for name, values in whole.stats.items()
            if name.endswith(ending)
        }
        proposal = None if whole.proposal is None else whole.proposal[np.ix_(self.axes, self.axes)]
        is_tuned = proposal is not None and proposal.any()
        return Chain(
            whole.position[self.axes], draws[:count], stats, proposal if is_tuned else None
        )

    def put(self, whole: Chain, part: Chain) -> Chain:
        count, size = max(len(whole.draws), len(part.draws)), len(whole.position)

        def padded(values: Floats) -> Floats:
            return np.concatenate(
                [values, np.full((count - len(values), *values.shape[1:]), np.nan)]
            )

        position, draws, proposal = whole.position.copy(), padded(whole.draws), whole.proposal
        position[self.axes], draws[:, self.axes] = part.position, padded(part.draws)
        stats = {**whole.stats, **{f"{name} {self.number}": x for name, x in part.stats.items()}}
        if part.proposal is not None:
            proposal = np.zeros((size, size)) if proposal is None else proposal.copy()
            proposal[np.ix_(self.axes, self.axes)] = part.proposal
        return Chain(position, draws, {name: padded(x) for name, x in stats.items()}, proposal)


def _run_part(
    part: Part,
    number: int,
    elements: Sequence[str],
    sampling: Sampling,
    of_whole: Sequence[Chain],
    progress: Progress | None = None,
    keep: Callable[[_Place, Sampled], None] | None = None,
) -> tuple[_Place, Sampled, list[str]]:
    # With one seed for all, the parts' draws would be correlated.
    own = replace(sampling, seed=zlib.crc32(f"{sampling.seed} {part.name}".encode()))
    with GRAPH_LOCK:
        problem = part.problem()
        density = problem.density(with_gradient=sampling.needs_gradient)
        axis = {name: n for n, name in enumerate(elements)}
        place = _Place(number, np.array([axis[name] for name in density.elements()]))
        chains = list(map(place.take, of_whole))
        if np.isnan(chains[0].position).any():
            chains = dispersed_chains(density, own)
        scorer = Scorer(problem, density, own.seed)
        sampled = run_chains(
            density,
            own,
            chains,
            progress or Progress(False),
            title=f"Sampling {part.name}",
            checkpoint=keep and partial(keep, place),
            have_converged=scorer.have_converged,
        )
        is_finished = sampled.sampling.is_met_by(sampled.chains)
        return place, sampled, scorer.problems(sampled.chains) if is_finished else []


def _thinned(chain: Chain, count: int) -> Chain:
    kept = evenly_spaced(len(chain.draws), count)
    stats = {name: values[kept] for name, values in chain.stats.items()}
    return replace(chain, draws=chain.draws[kept], stats=stats)


def _with_joint_stats(chain: Chain) -> Chain:
    by_part: dict[str, list[Floats]] = {}
    for name, values in chain.stats.items():
        by_part.setdefault(name.rpartition(" ")[0], []).append(values)
    stats = {name: _COMBINED.get(name, np.mean)(each, axis=0) for name, each in by_part.items()}
    return replace(chain, stats=stats)

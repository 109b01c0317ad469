"""The models of several papers as one model."""

import dataclasses
from collections.abc import Mapping, Sequence

from malariafit.errors import ModelError
from malariafit.papers.catalogue import PAPERS
from malariafit.papers.joint import JOINER, JointPaper
from malariafit.specification.settings import Settings


def joined[S: Settings](models: Sequence[S]) -> S:
    """Return one model of them all. What a later one would inherit, it shares with the earlier."""
    if not models:
        raise ModelError('base lists no model. Give some, as in ["griffin2014", "griffin2015"].')
    whole = models[0]
    for model in models[1:]:
        whole = _extended_by(whole, model)
    return whole


def _extended_by[S: Settings](first: S, later: S) -> S:
    joint, paper = PAPERS[first._paper.name + JOINER + later._paper.name], PAPERS[later._paper.name]
    if not isinstance(joint, JointPaper) or paper not in joint.renamed:
        raise ModelError(f"{later.name} is itself a joint model, so it must come first in base.")
    if later._earlier is not None:
        raise ModelError(f"{later.name} has a prior_from. Give that in the joint model's own file.")
    renamed = joint.renamed[paper]

    def merged[V](earlier: Mapping[str, V], own: Mapping[str, V]) -> dict[str, V]:
        shared = {name: earlier[name] for name in paper.inherited if name in earlier}
        return {**earlier, **{renamed.get(k, k): value for k, value in own.items()}, **shared}

    defaults = {name: option.default for name, option in paper.options.items()}
    chosen = {name: value for name, value in later.options.items() if value != defaults[name]}
    return dataclasses.replace(
        first,
        _paper=joint,
        name=f"{first.name} with {later.name}",
        _options=merged(first.options, chosen),
        _settings=merged(first._settings, later._settings),
        _published=merged(first._published, later._published),
        _typical=merged(first._typical, later._typical),
    )

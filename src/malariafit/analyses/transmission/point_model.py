"""The model of the general population, as the commands that solve it without data take it."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import pytensor.tensor as pt

from malariafit.arrays import Tensor
from malariafit.biology.transmission.schemes import predicting_parameters
from malariafit.errors import InputError, ModelError
from malariafit.modelling.model import Model, ModelLike, model_and_values, paper_of
from malariafit.specification.priors import Prior
from malariafit.specification.settings import with_changes

_MATCHED_WITHIN = 0.001


@dataclass(frozen=True)
class PointModel:
    """A model with its parameters fixed: at a fit's medians, or at the published values."""

    model: Model
    simulated: bool

    @classmethod
    def of(
        cls, source: ModelLike, values: Mapping[str, float | str], **options: object
    ) -> "PointModel":
        model, known, simulated = model_and_values(source)
        require_general_population(model)
        priors = model.priors
        free = {name: value for name, value in known.items() if value != priors[name]}
        model = with_changes(model, options, free | dict(values), source="the settings")
        require_read(model, values)
        return cls(model, simulated)

    def parameter(self, name: str) -> Tensor:
        if isinstance(value := self.model.priors[name], Prior):
            raise ModelError(f"{name} needs a number here, and has only a prior. Set it (--set).")
        return pt.constant(value, dtype="float64")


def require_general_population(model: Model) -> None:
    if "transmission" not in paper_of(model).analyses:
        raise InputError(
            f"{model.name} is not a model of the general population. Use `predict` for it, or "
            "give griffin2014, one of its variants or a fit of one."
        )


def require_matched(prevalence: float, found: float, eir: float) -> None:
    """Refuse an EIR from a search that closed in on a step in prevalence, and not on a root."""
    if not abs(found - prevalence) <= _MATCHED_WITHIN:
        raise ModelError(
            f"The search for a prevalence of {prevalence:g} did not converge: it ended at an EIR "
            f"of {eir:.3g}, which gives {found:.3f}. Smooth any sharp step in a mechanism, or "
            "give the EIR."
        )


def require_read(model: Model, names: Iterable[str], also_read: Collection[str] = ()) -> None:
    """Refuse a value that would change nothing."""
    others = [name for name in names if name not in also_read]
    read = predicting_parameters(model) if others else set()
    for name in others:
        if name not in read:
            raise InputError(f"{name} does not enter this result, so it cannot be set here.")

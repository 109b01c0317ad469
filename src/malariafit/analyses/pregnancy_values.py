"""Where `pregnancy` gets its parameter values: a model, a fit, or a fit of each paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from malariafit.arrays import Floats
from malariafit.biology.pregnancy.parameters import OUTSIDE_ESTIMATES, TREATMENT
from malariafit.errors import DataError, InputError, ModelError
from malariafit.inference.fit_file import Fit
from malariafit.inference.posterior import flatten, global_names
from malariafit.inference.predictive import prior_draws
from malariafit.modelling.model import Model, ModelLike, as_model, fit_in, paper_of
from malariafit.modelling.values import values_of
from malariafit.papers.walker.fertility import with_fertility
from malariafit.specification.priors import Prior, Triangular, distribution
from malariafit.specification.settings import with_changes
from malariafit.tables.data import Data
from malariafit.workflow import intervals
from malariafit.workflow.arguments import DataLike
from malariafit.workflow.read import read


@dataclass(frozen=True)
class Values:
    """A pregnancy model, a number for each parameter, and posterior draws of some of them.

    `unfitted` has the distributions of what no fit informs: the drugs, and low birthweight.
    """

    model: Model
    numbers: dict[str, float]
    posteriors: list[dict[str, Floats]]
    unfitted: dict[str, Prior]
    fertility: Data
    simulated: bool

    @classmethod
    def of(
        cls,
        sources: Sequence[ModelLike],
        given: Mapping[str, float | str],
        fertility: DataLike | None,
    ) -> "Values":
        if not 1 <= len(sources) <= 2:
            raise InputError("Give one model or fit, or a fit of each of the two pregnancy papers.")
        opened = [fit_in(source) or as_model(source) for source in sources]
        fits = [each for each in opened if isinstance(each, Fit)]
        for model in map(as_model, opened):
            if "pregnancy" not in paper_of(model).analyses:
                raise InputError(f"{model.name} is not a pregnancy model. Try walker2020.")
        if len(opened) == 2:
            model = model.replace(biology=opened[0], name=model.name)
        numbers = values_of(model, fit_in(opened[-1]))
        posteriors, freed = [], dict[str, object]()
        for fit in fits:
            names = [name for name in global_names(fit.posterior) if name not in given]
            posteriors.append(flatten(fit.posterior[names]) if names else {})
            freed |= {name: as_model(fit).priors[name] for name in names}
        model = with_changes(model, {}, freed | dict(given), source="the values")
        for name in given:
            if isinstance(setting := model.priors[name], Prior) or name == "eir":
                raise ModelError(f"{name} cannot be set so here. Give a global parameter a number.")
            numbers[name] = setting
        # So a run at point values has the drugs that the draws centre on, whatever the priors.
        for drug in TREATMENT:
            if isinstance(prior := model.priors[drug.name], Prior):
                centre = (
                    prior.mode if isinstance(prior, Triangular) else distribution(prior).median()
                )
                numbers[drug.name] = float(centre)
        if missing := model.priors.keys() - {*numbers, "eir"}:
            raise ModelError(f"{min(missing)} needs a number here, and has only a prior. Set it.")
        simulated = any(fit.data.simulated for fit in fits)
        outside, settings = intervals.outside_estimates(model, given), model.priors
        unfitted = {
            name: setting
            for name in (*(drug.name for drug in TREATMENT), *OUTSIDE_ESTIMATES)
            if isinstance(setting := settings[name], Prior)
        } | outside
        model = with_changes(model, {}, outside, name=model.name)
        return cls(model, numbers, posteriors, unfitted, _fertility(fertility, fits), simulated)

    def draws(self, count: int | None, rng: np.random.Generator) -> dict[str, Floats]:
        """Return so many draws of every parameter or, with no count, its one number."""
        drawn = {name: np.full(count or 1, value) for name, value in self.numbers.items()}
        if count is None:
            return drawn
        drawn |= prior_draws(self.unfitted, count, rng)
        for posterior in filter(None, self.posteriors):
            size = len(next(iter(posterior.values())))
            chosen = rng.choice(size, count, replace=count > size)
            drawn |= {name: each[chosen] for name, each in posterior.items()}
        return drawn


def _fertility(source: DataLike | None, fits: Sequence[Fit]) -> Data:
    if source is None:
        if not fits:
            return with_fertility(Data({}))
        data = fits[-1].data
        notes = [note for note in data.notes if "fertility" in note]
        return Data({"fertility": data["fertility"]}, notes=notes)
    data = read(source)
    if "fertility" not in data:
        raise DataError(
            f"{data.name} has no fertility table. It needs age_from, age_to and rate_per_year."
        )
    return Data(data, notes=filter(None, (*data.notes, data.credit)))

"""`predict`: any ages and levels of transmission, with a posterior's uncertainty."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.graph import graph_inputs

from malariafit.arrays import Floats, Tensor
from malariafit.errors import InputError, warn
from malariafit.inference.at_draws import draw_by_draw
from malariafit.inference.posterior import flatten
from malariafit.inference.predictive import prior_draws
from malariafit.modelling.model import Model, ModelLike, as_model, fit_in, paper_of
from malariafit.modelling.values import usable_fit, values_of, with_draws
from malariafit.specification.formulas import require_possible
from malariafit.specification.options import Symbols
from malariafit.specification.priors import Prior
from malariafit.specification.settings import with_changes
from malariafit.tables.data import Data
from malariafit.validation import (
    random_stream,
    whole_number,
)
from malariafit.workflow import intervals
from malariafit.workflow.results import with_notes


def predict(
    fit: ModelLike | pd.DataFrame,
    *,
    eir: ArrayLike | None = None,
    treated: ArrayLike | None = None,
    ages: ArrayLike | None = None,
    gravidities: Sequence[int | str] | None = None,
    lambda_0: ArrayLike | None = None,
    values: Mapping[str, ArrayLike] | None = None,
    options: Mapping[str, str | int] | None = None,
    model: ModelLike | None = None,
    draws: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Return the median and 95% credible interval of each quantity, for every combination.

    These are the model's expected values: daily case detection, and no study effect. A parameter
    that the fit's data did not touch is drawn from its prior, and the notes say so. They also name
    the fixed parameters, whose uncertainty the intervals leave out.

    Parameters
    ----------
    fit
        A `Fit`, its file, or a table of draws from `import_draws`. A model gives predictions at
        its published values, with no intervals.
    eir, treated, ages
        As for `equilibrium`. By default EIRs of 1, 10 and 100.
    gravidities
        For the pregnancy models, in place of ages: labels such as 1, "2-3" and "5+".
    lambda_0
        For aguas2008, in place of the EIR: an adult's infections in a year.
    values, options
        Numbers for parameters that were not fitted, and options that no likelihood reads. An
        axis of the model's that has no argument above takes its numbers from `values` too.
    model
        The model that a table of draws belongs to: griffin2014 unless given.
    draws, seed
        The most draws to use, and the seed of any from the priors.

    Returns
    -------
    pandas.DataFrame
        The columns of the combination, then `quantity`, `median`, `low` and `high`. Ages are in
        years, rates are per person per year, and prevalences and risks are shares. The limits are
        NaN where what drives a quantity is fixed, as for severe incidence from a 2014 fit.

    Examples
    --------
    >>> table = mf.predict("griffin2014", eir=10, ages=[2, 10])
    >>> table.query("quantity == 'microscopy'")[["eir", "age_from", "age_to", "median"]].round(2)
        eir  age_from  age_to  median
    0  10.0       2.0    10.0    0.43
    """
    count = whole_number("draws", draws, 1)
    rng = random_stream(seed)
    data, simulated, is_point = None, False, False
    if isinstance(fit, pd.DataFrame):
        chosen, known = with_draws(as_model(model or "griffin2014"), fit, count)
        simulated = fit.attrs.get("simulated", False)
    elif model is not None:
        raise InputError("A fit has its own model. Give model only with a table of draws.")
    elif fitted := fit_in(fit):
        known = flatten(usable_fit(fitted).posterior, count)
        chosen, data, simulated = as_model(fitted), fitted.data, fitted.data.simulated
    else:
        chosen, known, is_point = as_model(fit), {}, True
        priors = chosen.priors
        published = {k: v for k, v in values_of(chosen, None).items() if v != priors[k]}
        chosen = with_changes(chosen, {}, published, name=chosen.name)
    given: dict[str, Any] = {
        "eir": eir,
        "treated": treated,
        "ages": ages,
        "gravidities": gravidities,
        "lambda_0": lambda_0,
    }
    settings = dict(values or {})
    for name in paper_of(chosen).axes.keys() - given.keys():  # an axis with no argument
        listed = settings.pop(name, None)
        given[name] = listed.split(",") if isinstance(listed, str) else listed
    scenarios = scenarios_for(chosen, given)
    chosen = _for_scenario(chosen, settings, options or {}, known)
    outside = {} if is_point else intervals.outside_estimates(chosen, settings)
    graphs = _Graphs(chosen, scenarios, data, outside)
    results, notes = graphs.draws(known, rng)
    results = {name: np.maximum(drawn, 0) for name, drawn in results.items()}

    if is_point:
        limits, _ = intervals.limits(results, (), withheld=results)
        notes.append("These are at the model's published values, so they have no intervals.")
    else:
        withheld = intervals.with_fixed_driver(chosen, results, graphs.fixed)
        limits, remarks = intervals.limits(results, graphs.fixed, withheld)
        notes += remarks
    tables = []
    for name, (low, high) in limits.items():
        median = np.median(results[name], axis=0)
        tables.append(scenarios.assign(quantity=name, median=median, low=low, high=high))
    table = pd.concat(tables, ignore_index=True)
    notes += paper_of(chosen).prediction_notes(chosen, data)
    return with_notes(table, *notes, simulated=simulated)


def scenarios_for(model: Model, given: Mapping[str, Any]) -> pd.DataFrame:
    """Return every combination of the model's axes. One that is None has its usual values."""
    axes = paper_of(model).axes
    for name in given:
        if given[name] is not None and name not in axes:
            raise InputError(f"{model.name} predicts by {', '.join(axes)}; not by {name}.")
    tables = (
        axis.table(axis.usual if given.get(name) is None else given[name])
        for name, axis in axes.items()
    )
    return reduce(lambda left, right: left.merge(right, how="cross"), tables)


def predicted_draws(
    model: Model,
    known: dict[str, Floats],
    scenarios: pd.DataFrame,
    rng: np.random.Generator,
    data: Data | None = None,
) -> tuple[dict[str, Floats], list[str]]:
    """Return each quantity by (draw, scenario), and notes on those that lean on a prior."""
    return _Graphs(model, scenarios, data, {}).draws(known, rng)


def fitted_draws(
    model: Model,
    known: dict[str, Floats],
    scenarios: pd.DataFrame,
    data: Data,
    wanted: Collection[str],
) -> dict[str, Floats]:
    """Return the wanted quantities by (draw, scenario), but for those that the fit cannot inform.

    Those lean on a prior, or are driven by a parameter that is fixed.
    """
    graphs = _Graphs(model, scenarios, data, intervals.outside_estimates(model))
    uninformed = intervals.with_fixed_driver(model, wanted, graphs.fixed)
    names = [name for name in wanted if name in graphs.quantities and name not in uninformed]
    names = [name for name in names if not graphs.unknowns(name, known)]
    return graphs.evaluate(names, graphs.completed(known, np.random.default_rng(0)))


class _Graphs:
    """A model's predictions, as functions of the parameters that it does not fix.

    `outside` frees some more, with estimates from other data. `fixed` names the rest that are read.
    """

    def __init__(
        self, model: Model, scenarios: pd.DataFrame, data: Data | None, outside: Mapping[str, Prior]
    ) -> None:
        settings, self._free, self._outside = model.priors | dict(outside), Symbols(), outside
        constants = set()

        def parameter(name: str) -> Tensor:
            if isinstance(settings[name], Prior):
                return self._free(name)
            constants.add(name)
            return pt.constant(settings[name], dtype="float64")

        self.quantities = paper_of(model).predictions(model, parameter, scenarios, data)
        self.priors = {
            k: v for k, v in settings.items() if k in self._free and isinstance(v, Prior)
        }
        self.fixed = [name for name in settings if name in constants]
        self._numbers = {k: v for k, v in settings.items() if not isinstance(v, Prior)}
        self._doubts = partial(paper_of(model).prediction_doubts, model, rows=scenarios, data=data)

    def draws(
        self, known: dict[str, Floats], rng: np.random.Generator
    ) -> tuple[dict[str, Floats], list[str]]:
        """Return each quantity by (draw, scenario), and notes on what was not fitted."""
        leaning: dict[str, list[str]] = {}
        for quantity in self.quantities:
            if names := self.unknowns(quantity, known):
                leaning.setdefault(", ".join(names), []).append(quantity)
        notes = [
            f"{', '.join(each)} {'uses' if len(each) == 1 else 'use'} the priors of {names}, "
            "which were not fitted."
            for names, each in leaning.items()
        ]
        notes += [f"{name} is drawn from its published interval." for name in self._outside]
        values = self.completed(known, rng)
        results = self.evaluate(list(self.quantities), values)
        warn(self._doubts({k: float(np.median(v)) for k, v in values.items()} | self._numbers))
        return results, notes

    def completed(self, known: dict[str, Floats], rng: np.random.Generator) -> dict[str, Floats]:
        """Return the known draws, and as many of each other free parameter."""
        unfitted = {name: prior for name, prior in self.priors.items() if name not in known}
        return known | prior_draws(unfitted, max(map(len, known.values()), default=1), rng)

    def unknowns(self, quantity: str, known: Collection[str]) -> list[str]:
        """Return the free parameters that a quantity reads, and that have only a prior."""
        inputs = set(graph_inputs([self.quantities[quantity]]))
        informed = {*known, *self._outside}
        return [name for name in self.priors if name not in informed and self._free[name] in inputs]

    def evaluate(self, quantities: Sequence[str], values: dict[str, Floats]) -> dict[str, Floats]:
        inputs = {name: variable for name, variable in self._free.items() if name in values}
        results = draw_by_draw(inputs, [self.quantities[name] for name in quantities])(values)
        require_possible(results)
        return dict(zip(quantities, results, strict=True))


def _for_scenario(
    model: Model,
    values: Mapping[str, object],
    options: Mapping[str, str | int],
    known: Collection[str],
) -> Model:
    changed, paper = with_changes(model, options, values, source="the settings"), paper_of(model)
    for name in options:
        if name not in paper.prediction_options:
            raise InputError(f"The option {name} shapes the fit itself. Fit again with it.")
    replaced = {*paper.axes, *(axis.stands_for for axis in paper.axes.values())}
    for name in values:
        if name in known or name in replaced:
            raise InputError(f"{name} is fitted or has its own argument, so it cannot be set.")
    paper.warn_of_options({name: changed.options[name] for name in options})
    return changed

"""What the public functions accept, checked once and put into one form."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from malariafit.biology.ages import OLDEST_YEARS, OPEN_BAND_END_YEARS
from malariafit.errors import InputError, ModelError
from malariafit.errors import warn as warn
from malariafit.files import PathLike
from malariafit.inference.chains import whole_number
from malariafit.inference.saved import Fit, as_fit
from malariafit.ops.kernel import Floats
from malariafit.papers.model import Model, paper_of
from malariafit.papers.model_files import ModelLike as ModelLike
from malariafit.papers.model_files import as_model, values_of, warn_if_unsound
from malariafit.papers.model_files import fit_in as fit_in
from malariafit.tables import Data
from malariafit.tables.gravidity import gravidity_label, parse_gravidity
from malariafit.tables.sources import Source

if TYPE_CHECKING:
    from malariafit.inference.problem import Problem

type FitLike = Fit | PathLike
type DataLike = Data | Source | Sequence[Source]

EIR_RANGE = (1e-8, 1e6)
USUAL_AGES = (0.0, 5.0, 15.0, 100.0)
SIMULATED_NOTE = "The data are SIMULATED. These results say nothing about malaria in the field."


def model(source: ModelLike = "griffin2014") -> Model:
    """Return a model.

    Parameters
    ----------
    source
        The name of a bundled model, the path of a TOML file, or a fit, whose model it returns.
    """
    return as_model(source)


def usable_fit(source: FitLike) -> Fit:
    """Return a fit whose numbers are about to be used, with a warning if they are unsound."""
    fit = as_fit(source)
    warn_if_unsound(fit)
    return fit


def model_and_values(source: ModelLike) -> tuple[Model, dict[str, float], bool]:
    """Return a model, the numbers that stand for its parameters, and whether they are simulated."""
    fit = fit_in(source)
    chosen = model(fit or source)
    return chosen, values_of(chosen, fit), fit is not None and fit.data.simulated


def problem_to_fit(model: Model, data: Data) -> "Problem":
    problem = paper_of(model).problem(model, data)
    if not problem.priors:
        raise ModelError("Every parameter is fixed, so there is nothing to fit. Give one a prior.")
    return problem


def with_notes(table: pd.DataFrame, *notes: str, simulated: bool) -> pd.DataFrame:
    """Attach remarks to a result. One from simulated data always says so."""
    table.attrs = {"notes": [*[SIMULATED_NOTE] * simulated, *notes], "simulated": simulated}
    return table


def random_stream(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number("seed", seed, 0))


def numbers(name: str, values: ArrayLike, low: float, high: float, meaning: str = "") -> Floats:
    """Return one or more numbers as a vector, if all are within the limits."""
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size:
        raise InputError(f"{name} must be a number or a list of numbers, not {values!r}.")
    for value in array[~((array >= low) & (array <= high))]:
        raise InputError(f"{name} must be from {low:g} to {high:g}{meaning}, not {value:g}.")
    return array


def eirs(values: ArrayLike, name: str = "eir") -> Floats:
    return numbers(name, values, *EIR_RANGE, " infectious bites a year")


def treated_fractions(values: ArrayLike) -> Floats:
    return numbers("treated", values, 0, 1, " (a share: 40% is 0.4)")


def age_edges(values: ArrayLike, name: str = "ages") -> Floats:
    """Return rising ages in years. An infinite last one is the end of an open band."""
    edges = numbers(name, values, 0, np.inf)
    edges = numbers(name, np.where(np.isinf(edges), OPEN_BAND_END_YEARS, edges), 0, OLDEST_YEARS)
    if len(edges) < 2 or np.any(np.diff(edges) <= 0):
        given = ", ".join(f"{edge:g}" for edge in edges)
        raise InputError(
            f"{name} must be band edges in rising years, such as 0, 5, 15; not {given}."
        )
    return edges


def scenario_table(places: Iterable[Sequence[float]], edges_years: Floats) -> pd.DataFrame:
    """Return a row for each age band of each (eir, treated) place."""
    rows = [(*place, *band) for place in places for band in pairwise(edges_years)]
    return pd.DataFrame(rows, columns=["eir", "treated", "age_from", "age_to"])


def gravidity_table(labels: Iterable[object] | str) -> pd.DataFrame:
    """Return a row for each label, such as 1, "2-3" or "5+", with the range that it covers."""
    rows = []
    for label in np.atleast_1d(np.asarray(labels, dtype=object)):
        if (limits := parse_gravidity(str(label))) is None:
            raise InputError(f"{label!r} is not a gravidity. Write it like 1, 2-3, 5+ or all.")
        rows.append((gravidity_label(*limits), *limits))
    if not rows:
        raise InputError("Give at least one gravidity.")
    return pd.DataFrame(rows, columns=["gravidity", "gravidity_from", "gravidity_to"])

"""`compare` with the future left out: fit again up to a date, and forecast the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from malariafit.errors import InputError, unwarned, warn
from malariafit.files import make_folder
from malariafit.inference.beyond_data import forecasts
from malariafit.inference.comparison import future
from malariafit.inference.comparison.future import Marks
from malariafit.inference.comparison.scores import TIED_NOTE, clear_margin
from malariafit.inference.comparison.units import require_same_data
from malariafit.inference.fit_file import Fit, doubts_of, problems_of
from malariafit.inference.problem import Problem
from malariafit.inference.samplers.chains import Sampling
from malariafit.modelling.model import as_model, paper_of, problem_of
from malariafit.progress import Progress
from malariafit.specification.site_models import chosen_formulas
from malariafit.tables.columns.dates import DATE_FROM, day_readings
from malariafit.tables.data import Data, site_names
from malariafit.tables.findings import name_some
from malariafit.tables.past import before, is_past
from malariafit.validation import as_list
from malariafit.workflow.kept_fits import fit_once
from malariafit.workflow.refits import Refits, folder_of
from malariafit.workflow.results import with_notes

type Dates = str | int | date | Sequence[str | int | date]

_MOST_DRAWS = 2000
_NO_END = "9999"  # sorts after every ISO day
_FORECAST = (
    "Rows from {} on are forecast from earlier ones, given the interventions and rainfall. Higher "
    "is better. Standard errors take rows to be independent, and so are too small."
)


@dataclass(frozen=True)
class Window:
    """The ISO day from which rows are forecast, and that on which the next window begins."""

    start: str
    stop: str

    def is_scored(self, rows: pd.DataFrame, data: Data) -> Marks:
        """Mark the rows that begin within it, at sites of which something was known before."""
        if DATE_FROM not in rows:
            return np.zeros(len(rows), dtype=bool)
        is_within = rows[DATE_FROM].between(self.start, self.stop, inclusive="left")
        return np.asarray(is_within & rows["site"].isin(site_names(before(self.start, data))))


def by_forecasts(
    fits: Mapping[str, Fit],
    dates: Dates,
    by: str,
    refits: Refits,
    scheduler: str | None,
    progress: Progress,
) -> pd.DataFrame:
    """Return the table of `compare`, from the kinds of data that every fit has."""
    windows = _windows_from(dates)
    problems = {name: problem_of(fit) for name, fit in fits.items()}
    kinds = [{each.kind for each in problem.observations} for problem in problems.values()]
    common = set.intersection(*kinds)
    for name, problem in problems.items():
        shared = tuple(each for each in problem.observations if each.kind in common)
        problems[name] = replace(problem, observations=shared)
        _require_rows(problems[name], fits[name].data, windows)
        _require_same_design(fits[name], windows[0].start)
    require_same_data(
        {
            name: replace(each, observations=tuple(map(future.row_by_row, each.observations)))
            for name, each in problems.items()
        },
        "row",
    )
    scores = []
    for name, fit in fits.items():
        warn(f"{name}: {doubt}" for doubt in doubts_of(fit))
        units, faults = _forecast_scores(
            fit, problems[name], windows, refits.sampling(fit), folder_of(fit), scheduler, progress
        )
        scores.append(units.assign(model=name))
        warn(
            f"{name}: the refit before {day} has not converged. Use more draws (--refit-draws)."
            for day, reasons in faults.items()
            if reasons
        )
    notes = [_FORECAST.format(", ".join(window.start for window in windows))]
    if others := set.union(*kinds) - common:
        notes.append(f"Not scored, as only some models fit them: {', '.join(sorted(others))}.")
    rivals = future.rank(pd.concat(scores), "model")[1:]
    tied = rivals["model"][-rivals["elpd_diff"] <= rivals["elpd_diff_se"].map(clear_margin)]
    if len(tied):
        notes.append(TIED_NOTE.format(", ".join(tied)))
    simulated = any(fit.data.simulated for fit in fits.values())
    return with_notes(future.rank(pd.concat(scores), by), *notes, simulated=simulated)


def _windows_from(dates: Dates) -> list[Window]:
    starts = set()
    for text in map(str, as_list(dates)):
        if len(readings := set(day_readings(text.strip()).values())) != 1:
            raise InputError(f"future cannot be {text!r}. Write it like 2016-07-01 or 2016-07.")
        starts.add(str(readings.pop().start))
    if not (ordered := sorted(starts)):
        raise InputError("future has no date. Give one like 2016-07-01 or 2016-07.")
    return [Window(*each) for each in zip(ordered, [*ordered[1:], _NO_END], strict=True)]


def _require_rows(problem: Problem, data: Data, windows: Sequence[Window]) -> None:
    for window in windows:
        if not any(window.is_scored(kind.table, data).any() for kind in problem.observations):
            until = "" if window.stop == _NO_END else f" (up to {window.stop})"
            raise InputError(
                f"No site has rows both before {window.start} and after it{until}, so there is "
                "nothing to forecast. Choose a date within dated data."
            )


def _require_same_design(fit: Fit, start: str) -> None:
    """Refuse a refit whose formulas would be centred on other sites than the fit's."""
    model = as_model(fit)
    if chosen_formulas(model.options):
        kept = {*paper_of(model).completed(before(start, fit.data))["sites"]["site"]}
        if later := [site for site in fit.data["sites"]["site"] if site not in kept]:
            raise InputError(
                f"{fit.name} has a formula over its sites, but {name_some(later)} has no rows "
                f"before {start}. Choose a later date, or fit without those sites."
            )


def _forecast_scores(
    fit: Fit,
    problem: Problem,
    windows: Sequence[Window],
    sampling: Sampling,
    folder: Path,
    scheduler: str | None,
    progress: Progress,
) -> tuple[pd.DataFrame, Mapping[str, list[str]]]:
    """Return the score of each later unit, and the reasons to distrust each window's refit."""
    tables, problems, rng = [], {}, np.random.default_rng(sampling.seed)
    for window in windows:
        path = make_folder(folder) / f"before_{window.start}.nc"
        progress.say(f"The fit to the rows before {window.start} is kept as {path}.")
        past = before(window.start, fit.data, f"{fit.data.name} before {window.start}".strip())
        with unwarned():
            earlier = fit_once(path, as_model(fit), past, sampling, progress.shown, scheduler)
        if not earlier.complete:
            raise KeyboardInterrupt
        problems[window.start] = problems_of(earlier)
        with progress.task(f"Forecasting from {window.start}"):
            for each in forecasts(problem, earlier.posterior, _MOST_DRAWS, sampling.seed):
                rows = each.predicted.observations.table
                if (is_scored := window.is_scored(rows, fit.data)).any():
                    tables.append(future.scored(each, is_past(rows, window.start), is_scored, rng))
    return pd.concat(tables), problems

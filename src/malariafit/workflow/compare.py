"""`compare`: which model do the data support?"""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from malariafit.errors import InputError, one_of, warn
from malariafit.inference.comparison import future as forecasting
from malariafit.inference.comparison.kept_folds import KeptFolds
from malariafit.inference.comparison.scores import (
    Scores,
    clear_margin,
    judge_ranking,
    rank,
    reliability_problems,
    score,
)
from malariafit.inference.comparison.units import UNITS, Units
from malariafit.inference.fit_file import Fit, as_fit, problems_of, recipe, record
from malariafit.inference.problem import Problem
from malariafit.inference.samplers.chains import Sampling
from malariafit.modelling.model import as_model, paper_of
from malariafit.parallel import HERE, Workers, workers_at
from malariafit.progress import Progress
from malariafit.validation import seed_or_new, whole_number
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.results import with_notes

if TYPE_CHECKING:
    from malariafit.workflow.compare_future import Dates

type Fits = Mapping[str, FitLike] | Sequence[FitLike] | FitLike

_REFIT_DRAWS = 500
_DETAILS = ("model", "kind", "unit")
_SCALES = "Lower is better for dic and waic (deviance scale); higher for elpd_loo (log scale)."
_TIED = "Tied with the first, within error: {}."
_USE_FUTURE = "To compare forecasts, leave out the future (--future DATE)."
_INTERPOLATES = (
    "These criteria predict a row from the rows before and after it, which flatters a flexible "
    f"curve. {_USE_FUTURE}"
)
_FORECAST = (
    "Rows from {} on are forecast from earlier ones, given the interventions and rainfall. Higher "
    "is better. Standard errors take rows to be independent, and so are too small."
)
_FOLDERS = weakref.WeakKeyDictionary[Fit, Path]()


def compare(
    fits: Fits,
    *,
    unit: str = "row",
    by: str = "model",
    refit: bool = False,
    folds: int | None = None,
    future: "Dates | None" = None,
    refit_draws: int = _REFIT_DRAWS,
    seed: int = 0,
    scheduler: str | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Rank fits to the same data by DIC, WAIC and leave-one-out prediction, best first.

    It warns (`FitWarning`) where a criterion is unreliable, or a difference may come from unequal
    numbers of draws. A note names the models that tie with the best. Refits of NAME.nc are kept
    in the folder NAME.refits and used again; those of a `Fit` in memory, for as long as it lasts.

    Parameters
    ----------
    fits
        Fits or their files, in a list or by name.
    unit : {"row", "study"}
        What is predicted: a new row of a known study, or a whole new study.
    by : {"model", "kind", "unit"}
        Give totals, split them by kind of data, or give every unit's terms.
    refit
        Where PSIS is unreliable for a unit, fit again without it.
    folds
        Use K-fold refits in place of PSIS. With as many folds as units, each is left out alone.
    future
        A date, or several. Fit again to the rows before each, and score the forecast of those from
        then to the next. This is how to compare fits through time.
    refit_draws, seed
        The draws and warm-up draws in each of a refit's four NUTS chains, and their seed.
    scheduler
        The address of a Dask scheduler to make the refits.

    Returns
    -------
    pandas.DataFrame
        A row for each `model`, or for each `kind` or `unit` of it. `deviance`, `dic` and `waic`
        are -2 log densities (lower is better), and `elpd_loo` is a log density (higher is better).
        `p_d`, `p_waic` and `p_loo` count effective parameters. Totals have `elpd_diff`,
        `waic_diff` and `dic_diff` from the best model, each with its `_se`; units have
        `pareto_k`. docs/comparing.md has the other columns. With `future` there are only
        `elpd_future`, its differences, and the `coverage` of the forecasts' 95% intervals.

    Examples
    --------
    Give each fit a name. This one is compared with itself, and so ties:

    >>> table = mf.compare({"first": "fit.nc", "second": "fit.nc"}, progress=False)
    >>> table[["model", "dic", "elpd_loo", "elpd_diff"]].round()
        model   dic  elpd_loo  elpd_diff
    0   first  84.0     -41.0        0.0
    1  second  84.0     -41.0        0.0
    """
    one_of("by", by, _DETAILS)
    refits = Refits.of(refit, folds, refit_draws, seed)
    if future is not None:
        if refits or unit != "row":
            raise InputError("future makes its own refits, of rows. Remove refit, folds and unit.")
        refits = Refits.of(True, None, refit_draws, seed)
    if scheduler is not None and refits is None:
        raise InputError("Only refits go to a scheduler. Ask for refit or folds too, or remove it.")
    named, shown = named_fits(fits), Progress(progress)
    if future is not None and refits:
        return _by_forecasts(named, future, by, refits, scheduler, shown)
    with workers_at(scheduler, shown) as workers:
        refits = refits and replace(refits, workers=workers)
        comparison = Comparison.of(named, unit, by == "kind", refits, shown)
    warn(comparison.warnings)
    return comparison.table(by)


def _by_forecasts(
    fits: Mapping[str, Fit],
    dates: "Dates",
    by: str,
    refits: "Refits",
    scheduler: str | None,
    progress: Progress,
) -> pd.DataFrame:
    from malariafit.workflow import compare_future  # samplers are slow to import

    windows = compare_future.windows_from(dates)
    problems = {name: problem_of(fit) for name, fit in fits.items()}
    kinds = [{each.kind for each in problem.observations} for problem in problems.values()]
    common = set.intersection(*kinds)
    for name, problem in problems.items():
        shared = tuple(each for each in problem.observations if each.kind in common)
        problems[name] = replace(problem, observations=shared)
        compare_future.require_rows(problems[name], fits[name].data, windows)
    _require_same_data(
        {
            name: replace(each, observations=tuple(map(forecasting.row_by_row, each.observations)))
            for name, each in problems.items()
        },
        "row",
    )
    scores = []
    for name, fit in fits.items():
        units, faults = compare_future.forecast_scores(
            fit, problems[name], windows, refits.sampling(fit), _folder_of(fit), scheduler, progress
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
    rivals = forecasting.rank(pd.concat(scores), "model")[1:]
    tied = rivals["model"][-rivals["elpd_diff"] <= rivals["elpd_diff_se"].map(clear_margin)]
    if len(tied):
        notes.append(_TIED.format(", ".join(tied)))
    simulated = any(fit.data.simulated for fit in fits.values())
    return with_notes(forecasting.rank(pd.concat(scores), by), *notes, simulated=simulated)


def _folder_of(fit: Fit) -> Path:
    """Return where a fit's refits are kept: beside its file, or for as long as it lasts."""
    if fit not in _FOLDERS:
        _FOLDERS[fit] = Path(tempfile.mkdtemp(prefix="malariafit-refits-"))
        weakref.finalize(fit, shutil.rmtree, _FOLDERS[fit], ignore_errors=True)
    return _FOLDERS[fit]


def _opened(source: FitLike) -> Fit:
    fit = as_fit(source)
    if not isinstance(source, Fit):
        _FOLDERS[fit] = Path(source).expanduser().with_suffix(".refits")
    return fit


@dataclass(frozen=True)
class Refits:
    """Which units to refit without: K folds or, with no `folds`, each unreliable one."""

    folds: int | None
    draws: int
    seed: int
    workers: Workers = HERE

    @classmethod
    def of(
        cls, refit: bool, folds: int | None, draws: int = _REFIT_DRAWS, seed: int = 0
    ) -> "Refits | None":
        if refit and folds is not None:
            raise InputError("Choose either refit (the unreliable units) or folds (all units).")
        if folds is None and not refit:
            return None
        draws = whole_number("refit_draws", draws, 4)
        folds = None if folds is None else whole_number("folds", folds, 2)
        return cls(folds, draws, seed_or_new(seed))

    def sampling(self, fit: Fit) -> Sampling:
        paper = paper_of(as_model(fit))
        return paper.sampling("nuts", self.seed, chains=4, draws=self.draws, tune=self.draws)

    def applied(
        self, scores: Scores, fit: Fit, problem: Problem, units: Units, progress: Progress
    ) -> tuple[Scores, bool]:
        """Return the mended scores, and whether all the refits were made."""
        from malariafit.inference.comparison import cross_validation  # samplers are slow to import

        if self.folds is None:
            folds = [np.array([unit]) for unit in np.flatnonzero(scores.unreliable)]
        else:
            folds = cross_validation.random_folds(len(units), self.folds, self.seed)
        if not folds:
            return scores, True
        seen, sampling = scores.log_likelihood, self.sampling(fit)
        tables = [table.to_csv() for table in fit.data.values()]
        made_by = json.dumps([record(fit)["model"], tables, recipe(sampling), units.is_study])
        kept = KeptFolds(_folder_of(fit), made_by)
        exact = cross_validation.refit(
            problem, units, folds, seen, sampling, progress, self.workers, kept
        )
        return scores.with_refits(exact), len(exact) == sum(map(len, folds))


@dataclass(frozen=True)
class Comparison:
    """Several fits' scores on the same units, the reasons to distrust them, and the ties."""

    scores: Mapping[str, Scores]
    warnings: list[str]
    notes: list[str]
    simulated: bool
    tied_with_best: list[str]

    @classmethod
    def of(
        cls,
        fits: Mapping[str, Fit],
        unit: str,
        kinds_apart: bool,
        refits: Refits | None,
        progress: Progress,
    ) -> "Comparison":
        problems = {name: problem_of(fit) for name, fit in fits.items()}
        through_time = any(paper_of(as_model(fit)).through_time for fit in fits.values())
        if through_time and unit == "study":
            raise InputError(f"Fits through time are not compared by study. {_USE_FUTURE}")
        _require_same_data(problems, unit, _USE_FUTURE if through_time else "")
        scores, warnings = {}, [_INTERPOLATES] if through_time else []
        for name, fit in fits.items():
            units = Units(problems[name].observations, unit, kinds_apart=kinds_apart)
            with progress.task(f"Scoring {name}"):
                scores[name] = score(problems[name], units, fit.tree)
            if refits is not None:
                scores[name], finished = refits.applied(
                    scores[name], fit, problems[name], units, progress
                )
                if not finished:
                    refits = None
                    warnings.append(f"The refits were stopped during {name}. PSIS did the rest.")
            if problems_of(fit):
                warnings.append(f"{name}: the fit has not converged. `summary` says why.")
            warnings += [f"{name}: {problem}" for problem in reliability_problems(scores[name])]
        note = f"One unit of prediction is {UNITS[unit]}. There are {len(units)}."
        tied, unfair = judge_ranking(scores)
        simulated = any(fit.data.simulated for fit in fits.values())
        return cls(scores, warnings + unfair, [note, _SCALES], simulated, tied)

    def table(self, by: str) -> pd.DataFrame:
        notes = list(self.notes)
        if self.tied_with_best:
            notes.append(_TIED.format(", ".join(self.tied_with_best)))
        return with_notes(rank(self.scores, by), *notes, simulated=self.simulated)


def named_fits(fits: Fits) -> dict[str, Fit]:
    """Return fits under their models' names or, where two share one, their files' or a number."""
    if not fits:
        raise InputError("Give at least one fit.")
    if isinstance(fits, Mapping):
        return {str(name): _opened(fit) for name, fit in fits.items()}
    sources = [fits] if isinstance(fits, str | os.PathLike | Fit) else list(fits)
    opened = [_opened(source) for source in sources]
    candidates = (
        [fit.name for fit in opened],
        [source.name if isinstance(source, Fit) else Path(source).stem for source in sources],
        [f"{fit.name} #{number}" for number, fit in enumerate(opened, start=1)],
    )
    names = next(names for names in candidates if len(set(names)) == len(names))
    return dict(zip(names, opened, strict=True))


def problem_of(fit: Fit) -> Problem:
    model = as_model(fit)
    return paper_of(model).problem(model, fit.data)


def _require_same_data(problems: Mapping[str, Problem], unit: str, or_else: str = "") -> None:
    """Priors may differ, those in the site table too. The counts and their units may not."""

    def contents(problem: Problem) -> set[tuple[object, ...]]:
        return {
            (kind.kind, *row)
            for kind in problem.observations
            for row in kind.labels[["row", "study" if unit == "study" else "unit"]]
            .assign(count=kind.counts, denominator=kind.denominators)
            .itertuples(index=False)
        }

    (first, expected), *others = ((name, contents(each)) for name, each in problems.items())
    for name, found in others:
        if differing := sorted({row[:2] for row in expected ^ found}):
            kind, row = differing[0]
            raise InputError(
                f"{first} and {name} were fitted to different data, so they cannot be compared: "
                f"{len(differing)} rows differ, such as {kind} at {row}. Fit both to the same "
                f"tables. {or_else}".strip()
            )

"""`compare`: which model do the data support?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from malariafit.errors import InputError, one_of, warn
from malariafit.inference.added_data import added_to_all
from malariafit.inference.comparison.scores import (
    TIED_NOTE,
    Scores,
    judge_ranking,
    rank,
    reliability_problems,
    score,
)
from malariafit.inference.comparison.units import UNITS, Units, require_same_data
from malariafit.inference.fit_file import Fit, doubts_of, problems_of, require_sampled
from malariafit.modelling.model import as_model, paper_of, problem_of
from malariafit.parallel import workers_at
from malariafit.progress import Progress
from malariafit.tables.columns.dates import DATE_FROM, DATE_TO
from malariafit.validation import as_list
from malariafit.workflow.arguments import FitLike
from malariafit.workflow.refits import Refits, open_for_refits
from malariafit.workflow.results import with_notes

if TYPE_CHECKING:
    from malariafit.workflow.compare_future import Dates

type Fits = Mapping[str, FitLike] | Sequence[FitLike] | FitLike

_DETAILS = ("model", "kind", "unit")
_SCALES = "Lower is better for dic and waic (deviance scale); higher for elpd_loo (log scale)."
_NO_FUTURE, _SHARE_FITTED = "none", 0.75
_USE_FUTURE = "To compare forecasts, leave out the future (--future DATE)."
_INTERPOLATES = (
    "These criteria predict a row from the rows before and after it, which flatters a flexible "
    f"curve. {_USE_FUTURE}"
)


def compare(
    fits: Fits,
    *,
    unit: str = "row",
    by: str = "model",
    refit: bool = False,
    folds: int | None = None,
    future: "Dates | None" = None,
    refit_draws: int | None = None,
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
        then to the next. Fits through time are compared so by default, from the date after which
        a quarter of their rows begin. "none" gives their DIC and WAIC instead.
    refit_draws, seed
        The draws and warm-up draws in each of a refit's four chains, and their seed. By default
        there are 500, but a refit without the future goes on until it has converged.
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
    named, shown = named_fits(fits), Progress(progress)
    if future is None and not refits and unit == "row":
        future = _usual_future(named)
    future = None if future in (_NO_FUTURE, [_NO_FUTURE]) else future
    if future is not None:
        if refits or unit != "row":
            raise InputError("future makes its own refits, of rows. Remove refit, folds and unit.")
        refits = Refits.of(True, None, refit_draws, seed)
    for fit in named.values() if refits else ():
        require_sampled(fit)
    if scheduler is not None and refits is None:
        raise InputError("Only refits go to a scheduler. Ask for refit or folds too, or remove it.")
    if future is not None and refits:
        from malariafit.workflow.compare_future import by_forecasts  # samplers are slow to import

        return by_forecasts(named, future, by, refits, scheduler, shown)
    with workers_at(scheduler, shown) as workers:
        refits = refits and replace(refits, workers=workers)
        comparison = Comparison.of(named, unit, by == "kind", refits, shown)
    warn(comparison.warnings)
    return comparison.table(by)


def _usual_future(fits: Mapping[str, Fit]) -> str | None:
    """Return the day from which fits through time forecast, if their data have several."""
    for fit in fits.values():
        if (paper := paper_of(as_model(fit))).through_time:
            data = paper.dated(fit.data)
            rows = pd.concat([data[name] for name in paper.fitted_tables if name in data])
            days = rows[DATE_FROM][rows[DATE_FROM] > rows.groupby("site")[DATE_TO].transform("min")]
            is_late = days >= rows[DATE_FROM].sort_values().iloc[int(_SHARE_FITTED * len(rows))]
            return str(days[is_late].min()) if is_late.any() else None
    return None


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
        require_same_data(problems, unit, _USE_FUTURE if through_time else "")
        scores, warnings = {}, [_INTERPOLATES] if through_time else []
        added, notes = added_to_all({name: fit.tree for name, fit in fits.items()})
        for name, fit in fits.items():
            units = Units([*problems[name].observations, *added], unit, kinds_apart=kinds_apart)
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
            warnings += [f"{name}: {doubt}" for doubt in doubts_of(fit)]
            warnings += [f"{name}: {problem}" for problem in reliability_problems(scores[name])]
        note = f"One unit of prediction is {UNITS[unit]}. There are {len(units)}."
        tied, unfair = judge_ranking(scores)
        simulated = any(fit.data.simulated for fit in fits.values())
        return cls(scores, warnings + unfair, [note, *notes, _SCALES], simulated, tied)

    def table(self, by: str) -> pd.DataFrame:
        notes = list(self.notes)
        if self.tied_with_best:
            notes.append(TIED_NOTE.format(", ".join(self.tied_with_best)))
        return with_notes(rank(self.scores, by), *notes, simulated=self.simulated)


def named_fits(fits: Fits) -> dict[str, Fit]:
    """Return fits under their models' names or, where two share one, their files' or a number."""
    if not fits:
        raise InputError("Give at least one fit.")
    if isinstance(fits, Mapping):
        return {str(name): open_for_refits(fit) for name, fit in fits.items()}
    sources: list[FitLike] = as_list(fits)
    opened = [open_for_refits(source) for source in sources]
    candidates = (
        [fit.name for fit in opened],
        [source.name if isinstance(source, Fit) else Path(source).stem for source in sources],
        [f"{fit.name} #{number}" for number, fit in enumerate(opened, start=1)],
    )
    names = next(names for names in candidates if len(set(names)) == len(names))
    return dict(zip(names, opened, strict=True))

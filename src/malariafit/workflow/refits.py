"""The refits that a comparison asks for, and where they are kept."""

import json
import shutil
import tempfile
import weakref
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from malariafit.errors import InputError
from malariafit.files import expanded
from malariafit.inference.comparison.scores import Scores
from malariafit.inference.comparison.units import Units
from malariafit.inference.fit_file import Fit, as_fit, recipe, record
from malariafit.inference.kept_parts import KeptParts
from malariafit.inference.problem import Problem
from malariafit.inference.samplers.chains import Sampling
from malariafit.modelling.model import as_model, paper_of
from malariafit.parallel import HERE, Workers
from malariafit.progress import Progress
from malariafit.validation import seed_or_new, whole_number
from malariafit.workflow.arguments import FitLike

_USUAL_DRAWS = 500
_FOLDERS = weakref.WeakKeyDictionary[Fit, Path]()


@dataclass(frozen=True)
class Refits:
    """Which units to refit without: K folds or, with no `folds`, each unreliable one."""

    folds: int | None
    draws: int | None
    seed: int
    workers: Workers = HERE

    @classmethod
    def of(
        cls, refit: bool, folds: int | None, draws: int | None = None, seed: int = 0
    ) -> "Refits | None":
        if refit and folds is not None:
            raise InputError("Choose either refit (the unreliable units) or folds (all units).")
        if folds is None and not refit:
            return None
        draws = None if draws is None else whole_number("refit_draws", draws, 4)
        folds = None if folds is None else whole_number("folds", folds, 2)
        return cls(folds, draws, seed_or_new(seed))

    def sampling(self, fit: Fit, usual_draws: int | None = None) -> Sampling:
        """With no number of draws, a refit goes on until it has converged."""
        paper, draws = paper_of(as_model(fit)), self.draws or usual_draws
        return paper.sampling(None, self.seed, chains=4, draws=draws, tune=draws)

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
        seen, sampling = scores.log_likelihood, self.sampling(fit, _USUAL_DRAWS)
        tables = [table.to_csv() for table in fit.data.values()]
        made_by = json.dumps([record(fit)["model"], tables, recipe(sampling), units.is_study])
        kept = KeptParts(folder_of(fit), made_by)
        exact = cross_validation.refit(
            problem, units, folds, seen, sampling, progress, self.workers, kept
        )
        return scores.with_refits(exact), len(exact) == sum(map(len, folds))


def folder_of(fit: Fit) -> Path:
    """Return where a fit's refits are kept: beside its file, or for as long as it lasts."""
    if fit not in _FOLDERS:
        _FOLDERS[fit] = Path(tempfile.mkdtemp(prefix="malariafit-refits-"))
        weakref.finalize(fit, shutil.rmtree, _FOLDERS[fit], ignore_errors=True)
    return _FOLDERS[fit]


def open_for_refits(source: FitLike) -> Fit:
    """Return a fit, and remember that the refits of one from a file go beside that file."""
    fit = as_fit(source)
    if not isinstance(source, Fit):
        _FOLDERS[fit] = expanded(source).with_suffix(".refits")
    return fit

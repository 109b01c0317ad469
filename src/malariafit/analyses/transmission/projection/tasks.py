"""Running a site's scenarios for some draws, from its EIR or the one that fits a prevalence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from malariafit.analyses.transmission.projection.places import Origin
from malariafit.analyses.transmission.projection.runs import Draw, Runs
from malariafit.arrays import Floats
from malariafit.errors import MECHANISM_REMEDY, InputError, ModelError

_SEARCHED_LOG_EIR = np.log(np.geomspace(1e-6, 1e5, 12))
_LOGIT_TOLERANCE = 1e-3
_MOST_TRIES = 60
_TINY = 1e-300


class Guess(NamedTuple):
    """A log EIR near the one sought, and the slope of logit prevalence there."""

    log_eir: float
    slope: float


class Results(NamedTuple):
    """By draw: the starting log EIR, how far the start was from settled, and each run's numbers."""

    log_eir: Floats
    unsettled: Floats
    numbers: Floats  # (draw, scenario, number)


def first_guess(runs: Runs, origin: Origin, typical: Draw) -> Guess:
    """Return where to look for a site's prevalence, or refuse one that no EIR gives."""
    search = _Search(runs, origin, typical, float(np.median(origin.treated)))
    gaps = [search.gap(_SEARCHED_LOG_EIR[0])]
    for n, log_eir in enumerate(_SEARCHED_LOG_EIR[1:]):
        gaps.append(search.gap(log_eir))
        if gaps[n] < 0 <= gaps[-1]:
            slope = (gaps[-1] - gaps[n]) / (log_eir - _SEARCHED_LOG_EIR[n])
            return Guess(log_eir - gaps[-1] / slope, slope)
    raise InputError(
        f"{origin.label}No EIR gives a prevalence of {origin.prevalence:g} at ages 2 to 10 on the "
        f"start date. With this treatment and history, EIRs from 1e-06 to 100000 give "
        f"{min(search.found):.2g} to {max(search.found):.3f}. Check that it is a share by "
        "microscopy, and the coverages before the start."
    )


def run_draws(runs: Runs, origin: Origin, guess: Guess | None, draws: Sequence[Draw]) -> Results:
    """Return the results of draws, each of which also has the site's `treated` and `log_eir`."""
    log_eirs, unsettled, numbers = [], [], []
    for draw in draws:
        treated = draw["treated"]
        if guess is None:
            log_eir = draw["log_eir"]
            start = runs.start(draw, [log_eir, treated], runs.rainfall)
        else:
            log_eir, start = _Search(runs, origin, draw, treated).match(guess)
        solved = {
            run: run.years(draw, start, run.conditions(draw, [treated], runs.rainfall))
            for run in dict.fromkeys(runs.scenarios)
        }
        log_eirs.append(log_eir)
        unsettled.append(start[-1])
        numbers.append([possible(solved[run]) for run in runs.scenarios])
    return Results(np.array(log_eirs), np.array(unsettled), np.array(numbers))


class _Search:
    """The prevalence on the start date in one draw, against the EIR before any history."""

    def __init__(self, runs: Runs, origin: Origin, draw: Draw, treated: float) -> None:
        assert runs.history is not None and origin.prevalence is not None
        self._runs, self._history, self._draw, self._treated = runs, runs.history, draw, treated
        self._label, self._target = origin.label, origin.prevalence
        self._conditions = runs.history.conditions(draw, [treated], runs.rainfall)
        self.found: list[float] = []

    def gap(self, log_eir: float) -> float:
        """Return the logit of the prevalence, less that of the one sought."""
        runs = self._runs
        self._start = runs.start(self._draw, [log_eir, self._treated], runs.rainfall)
        (prevalence,) = possible(self._history.years(self._draw, self._start, self._conditions))
        self.found.append(prevalence)
        return float(logit(max(prevalence, _TINY)) - logit(self._target))

    def match(self, guess: Guess) -> tuple[float, Floats]:
        """Return the log EIR and its start, by secant steps that stay within a bracket."""
        low, high = _SEARCHED_LOG_EIR[[0, -1]]
        log_eir, slope = guess
        gap = self.gap(log_eir)
        for _ in range(_MOST_TRIES):
            if abs(gap) < _LOGIT_TOLERANCE:
                return log_eir, self._start
            low, high = (log_eir, high) if gap < 0 else (low, log_eir)
            following = log_eir - gap / slope
            if not low < following < high:
                following = (low + high) / 2
            next_gap = self.gap(following)
            if (next_gap - gap) * (following - log_eir) > 0:
                slope = (next_gap - gap) / (following - log_eir)
            log_eir, gap = following, next_gap
        raise InputError(
            f"{self._label}In some draws no EIR up to 100000 gives a prevalence of "
            f"{self._target:g}: one came no nearer than {self.found[-1]:.3f}. It is at the limit "
            "of what the model can give, so start from an EIR, or use point values (--parameters)."
        )


def possible(numbers: Floats) -> Floats:
    if not np.isfinite(numbers).all():
        raise ModelError(
            "The model gives an impossible value. The mosquitoes may lay too few eggs to keep "
            f"going, or a mechanism may be at fault. {MECHANISM_REMEDY}"
        )
    return numbers

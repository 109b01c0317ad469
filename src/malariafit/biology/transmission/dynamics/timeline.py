"""From dates to the solver's days, in which every month is a twelfth of 365."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from malariafit.arrays import Floats, Indices
from malariafit.biology.transmission.dynamics.grid import SUBSTEPS, Grid
from malariafit.constants import DAYS_PER_YEAR

_COMMON_YEAR = 2001  # and so is the next


@dataclass(frozen=True)
class Timeline:
    """Whole years of history before a start date, and whole years after it."""

    start: date
    history_years: int
    years: int

    @classmethod
    def reaching(cls, earliest: date, start: date, years: int) -> "Timeline":
        """Return the shortest whose history includes a date."""
        history_years = max(start.year - earliest.year, 0)
        history_years += months_on(start, -12 * history_years) > earliest
        return cls(start, history_years, years)

    @property
    def end(self) -> date:
        """The first day after it."""
        return months_on(self.start, 12 * self.years)

    def days_of(self, dates: list[date]) -> Floats:
        """Return the solver's days since the history began."""
        months = np.arange(-12 * self.history_years, 12 * self.years + 1)
        edges = [months_on(self.start, int(month)).toordinal() for month in months]
        days = (months - months[0]) * (DAYS_PER_YEAR / 12)
        return np.asarray(np.interp([each.toordinal() for each in dates], edges, days))

    def calendar(self, grid: Grid) -> tuple[Indices, Indices, Floats]:
        """Return the year, the month and the day of the year in the middle of each substep."""
        first = months_on(self.start, 12 * (_COMMON_YEAR - self.start.year))
        new_year = date(_COMMON_YEAR, 1, 1)
        edges = [(months_on(first, month) - new_year).days for month in range(13)]
        count = grid.steps_a_year * SUBSTEPS
        days = np.interp((np.arange(count) + 0.5) / count * 12, range(13), edges)
        dates = pd.DatetimeIndex([new_year + timedelta(int(day)) for day in days])
        laps = np.arange(-self.history_years, self.years)[:, None]
        years = self.start.year + laps + (dates.year.to_numpy() - _COMMON_YEAR)
        return years.ravel(), np.tile(dates.month, len(laps)), np.tile(days, len(laps))


def periods_between(start: date, end: date, months_each: int | None) -> tuple[list[str], list[str]]:
    """Return the first and the last day of each period before `end`, or of the whole, as ISO."""
    edges = [start]
    while months_each and (following := months_on(start, len(edges) * months_each)) < end:
        edges.append(following)
    lasts = [(each - timedelta(1)).isoformat() for each in (*edges[1:], end)]
    return [each.isoformat() for each in edges], lasts


def months_on(day: date, months: int) -> date:
    return (pd.Timestamp(day) + pd.DateOffset(months=months)).date()

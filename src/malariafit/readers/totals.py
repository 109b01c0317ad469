"""Rows that are the sum of others, and would count the same people twice.

A row is compared with the rows just above or below it, and with those that share some of its
labels. Counts can add up by chance, so a sum is left out only if something bears that out.
"""

import math
import re
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from malariafit.tables.schema import Draft, Table, spelling_key

# Both are numbers of sums as close as the one found that chance would put in a table of its size.
_RARE_ENOUGH_TO_LEAVE_OUT = 0.001
_RARE_ENOUGH_TO_NOTE = 2
# Person-years and populations are rounded, each on its own.
_ROUNDING = 0.002
_MOST_LABELS = 6
_TOTAL = re.compile(r"(grand|sub|sous)?tota(l|ls|le|ux|is)")
_MEANS_ALL = {
    *("all", "overall", "both", "sum", "combined", "pooled", "national", "ensemble", "tous"),
    *("toutes", "tout", "somme", "todos", "todas", "ambos", "geral", "gesamt", "summe", "jumla"),
    *("jumlah", "ድምር", "ጠቅላላ", "المجموع", "合计", "总计", "итого", "всего", "tong"),
}
_RANGES = (("age_from", "age_to"), ("gravidity_from", "gravidity_to"))

type Positions = NDArray[np.intp]


class Totals(NamedTuple):
    """The spreadsheet rows that are totals, and those that may be."""

    certain: list[int]
    doubtful: list[int]


def find_totals(draft: Draft, table: Table, cells: pd.DataFrame, others: pd.DataFrame) -> Totals:
    """Return the totals in a draft, given the cells that it was made from and those beside them."""
    if not table.amounts or len(cells) < 2:
        return Totals([], [])
    rows = _Rows(draft, table, cells, others)
    is_total = rows.is_called_total.copy()
    while True:  # A grand total shows once the subtotals are gone. Each round removes a row.
        coincidences = rows.coincidences(np.flatnonzero(~is_total))
        found = coincidences < _RARE_ENOUGH_TO_LEAVE_OUT
        if not found.any():
            doubtful = coincidences < _RARE_ENOUGH_TO_NOTE
            return Totals(cells.index[is_total].tolist(), cells.index[doubtful].tolist())
        is_total |= found


class _Rows:
    """What is known of each row, as arrays."""

    def __init__(
        self, draft: Draft, table: Table, cells: pd.DataFrame, others: pd.DataFrame
    ) -> None:
        values = draft.values
        self.amounts = values[list(table.amounts)].fillna(0).to_numpy(float)
        columns = {column.name: column for column in table.columns}
        self.tolerance = np.array([_ROUNDING * (columns[n].kind != "count") for n in table.amounts])
        #: The position of the amount that is the denominator of the others.
        self.size = int(self.amounts.sum(axis=0).argmax())

        names = [name for name in cells if columns.get(str(name)) and columns[str(name)].is_label]
        labels = pd.concat([cells[names], others], axis=1)
        self.ranges = [values[list(pair)].to_numpy(float) for pair in _RANGES if pair[0] in values]
        self.site = pd.factorize(values["site"])[0] if "site" in values else np.zeros(len(cells))
        codes = [_codes(*limits.T) for limits in self.ranges]
        codes += [
            _codes(label) for name, label in labels.items() if name not in ("age", "gravidity")
        ]
        shared = [code for code in codes if 0 < code.max() < len(cells) - 1]
        self.labels = sorted(shared, key=np.max)[:_MOST_LABELS]

        self.says_all = np.zeros((len(cells), labels.shape[1]), bool)
        self.texts = labels.to_numpy()
        for at, (_, label) in enumerate(labels.items()):
            self.says_all[:, at] = label.isin([c for c in label.unique() if _means_all(c)])
        self.is_called_total = self._called_total(cells[names])
        needed = [column.name for column in table.lacking(()) if column.name not in table.amounts]
        self.is_incomplete = values[needed].isna().any(axis=1).to_numpy()

    def _called_total(self, labels: pd.DataFrame) -> NDArray[np.bool_]:
        """Return the rows named Total beside rows that are not, whatever their counts."""
        called = np.zeros(len(labels), bool)
        for name, label in labels.items():
            is_total = label.isin([cell for cell in label.unique() if _is_total(cell)]).to_numpy()
            # A site with only a total of all ages has no parts to count twice.
            by_site = name in ("age", "gravidity")
            has_parts = np.isin(self.site, self.site[~is_total]) if by_site else not is_total.all()
            called |= is_total & has_parts
        return called

    def coincidences(self, among: Positions) -> NDArray[np.float64]:
        """Return how many sums as close as each row's chance would give, or inf for no sum."""
        probability = np.full(len(self.amounts), np.inf)
        among = among[self.amounts[among, self.size] > 0]
        for row, parts in (*self._runs(among), *self._runs(among[::-1]), *self._groups(among)):
            if self._is_marked(row, parts):
                probability[row] = 0
            elif len(parts) > 1:
                by_chance = self._probability_by_chance(row, parts)
                is_unusable = (
                    self.is_incomplete[row] and by_chance * len(among) < _RARE_ENOUGH_TO_NOTE
                )
                probability[row] = min(probability[row], 0 if is_unusable else by_chance)
        # A label whose every row is a sum is no coincidence, though each sum could be.
        alone = np.log(np.where(probability > 0, probability, np.inf))[among]
        for label in self.labels:
            together = np.exp(np.bincount(label[among], alone))[label[among]]
            probability[among] = np.minimum(probability[among], together)
        return np.asarray(probability * max(len(among), 1))

    def _adds_up(
        self, amounts: NDArray[np.float64], sums: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        return np.asarray((abs(amounts - sums) <= self.tolerance * amounts).all(axis=1))

    def _runs(self, order: Positions) -> Iterator[tuple[int, Positions]]:
        """Yield each row that is the sum of some rows just before it, with those rows."""
        amounts = self.amounts[order]
        before = np.cumsum(amounts, axis=0) - amounts
        largest = amounts[:, self.size] * (1 + self.tolerance[self.size])
        starts = np.searchsorted(before[:, self.size], before[:, self.size] - largest)
        is_sum = self._adds_up(amounts, before - before[starts])
        has_several = np.arange(len(order)) - starts > 1
        for at in np.flatnonzero(is_sum & (has_several | self.says_all[order].any(axis=1))):
            yield order[at], order[starts[at] : at]

    def _groups(self, among: Positions) -> Iterator[tuple[int, Positions]]:
        """Yield each row that is the sum of the others with some of its labels, with those rows."""
        amounts = self.amounts[among]
        for count in range(len(self.labels) + 1):
            for labels in combinations(self.labels, count):
                group = _codes(np.zeros(len(among)), *(label[among] for label in labels))
                sums = np.column_stack([np.bincount(group, amount) for amount in amounts.T])
                has_several = np.bincount(group)[group] > 2
                found = np.flatnonzero(has_several & self._adds_up(amounts, sums[group] - amounts))
                members = pd.Series(group).groupby(group).indices if len(found) else {}
                for at in found:
                    rows = among[members[group[at]]]
                    yield among[at], rows[rows != among[at]]

    def _is_marked(self, row: int, parts: Positions) -> bool:
        """Return whether a label that its parts lack, or ages that span theirs, mark a total."""
        for at in np.flatnonzero(self.says_all[row]):
            is_named = len(parts) > 1 or any(map(_is_total, str(self.texts[row, at]).split()))
            if is_named and not self.says_all[parts, at].any():
                return True
        if len(parts) < 2 or (self.site[parts] != self.site[row]).any():
            return False
        for limits in self.ranges:
            (low, high), (lows, highs) = limits[row], limits[parts].T
            if ((low <= lows) & (highs <= high) & (highs - lows < high - low)).all():
                return True
        return False

    def _probability_by_chance(self, row: int, parts: Positions) -> float:
        """Return roughly the probability that a real row is as close as this to the sum of others.

        Its size falls on one of size / step values, where the step is what the sizes are
        multiples of, and each further part makes so large a row half as likely. Given its size,
        a count of x differs from the sum of the parts' by a Poisson spread of sqrt(2 x).
        """
        sizes = self.amounts[parts, self.size]
        size = self.amounts[row, self.size]
        step = max(np.gcd.reduce(sizes.round().astype(int)), 1, 2 * abs(size - sizes.sum()))
        probability = min(step / size, 1) * 0.5 ** min(len(parts) - 2, 50)
        counts = np.delete(self.amounts[row], self.size)
        return float(probability / math.sqrt(1 + 4 * math.pi * counts.max(initial=0)))


def _codes(*columns: "pd.Series[str] | NDArray[np.generic]") -> Positions:
    """Return a number from 0 for each row, which rows share if they agree in every column."""
    codes = np.zeros(len(columns[0]), np.intp)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    return codes


def _is_total(cell: object) -> bool:
    return (
        isinstance(cell, str)
        and "tota" in cell.lower()
        and bool(_TOTAL.fullmatch(spelling_key(cell)))
    )


def _means_all(cell: object) -> bool:
    if not isinstance(cell, str) or cell.isdigit():
        return False
    words = [spelling_key(word) for word in re.split(r"[\s_-]+", cell)]
    return words[0] in _MEANS_ALL or any(map(_TOTAL.fullmatch, words))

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

# Both are numbers of sums as close as the one found that chance would put in the table.
_RARE_ENOUGH_TO_LEAVE_OUT = 0.001
_RARE_ENOUGH_TO_NOTE = 0.05
# Person-years and populations are rounded, each on its own.
_ROUNDING = 0.002
_MOST_LABELS = 6
_TOTAL = re.compile(r"(grand|sub|sous)?tota(l|ls|le|ux|is)")
_MEANS_ALL = re.compile(
    "all|overall|both|sum|combined|pooled|national|ensemble|tous|toutes|tout|somme|todos|todas|"
    "ambos|geral|gesamt|summe|jumla|jumlah|ድምር|ጠቅላላ|المجموع|合计|总计|итого|всего|tong"
)
_RANGES = (("age_from", "age_to"), ("gravidity_from", "gravidity_to"))

type Positions = NDArray[np.intp]


class Totals(NamedTuple):
    """The spreadsheet rows that are totals, and those that may be."""

    certain: list[int]
    doubtful: list[int]
    #: Named like totals and larger than the other rows, but not their sum.
    inexact: list[int]


class _Sum(NamedTuple):
    """A row that adds up, and the number of comparisons of its kind that could have done so."""

    row: int
    parts: Positions
    comparisons: int
    #: Whether the parts are merely next to the row, and so could have been more or fewer.
    is_run: bool


def find_totals(draft: Draft, table: Table, cells: pd.DataFrame, others: pd.DataFrame) -> Totals:
    """Return the totals in a draft, given the cells that it was made from and those beside them."""
    if not table.amounts or len(cells) < 2:
        return Totals([], [], [])
    rows = _Rows(draft, table, cells, others)
    is_total = rows.is_called_total.copy()
    while True:  # A grand total shows once the subtotals are gone. Each round removes a row.
        found, doubtful = rows.judge(np.flatnonzero(~is_total))
        if not found.any():
            inexact = rows.named_like_totals(~is_total) & ~doubtful
            return Totals(*(cells.index[each].tolist() for each in (is_total, doubtful, inexact)))
        is_total |= found


class _Rows:
    """What is known of each row, as arrays."""

    def __init__(
        self, draft: Draft, table: Table, cells: pd.DataFrame, others: pd.DataFrame
    ) -> None:
        values = draft.values
        # Counts that were worked out from rounded percentages need not add up.
        typed = [name for name in table.amounts if draft.given[name].any()] or list(table.amounts)
        self.amounts = values[typed].fillna(0).to_numpy(float)
        columns = {column.name: column for column in table.columns}
        self.tolerance = np.where([columns[n].is_whole for n in typed], 0, _ROUNDING)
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
        self.is_blank = self.texts == ""
        self.is_unnamed = self.is_blank[:, : len(names)].all(axis=1)
        self.is_of_ages = labels.columns.isin(["age", "gravidity"])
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

    def judge(self, among: Positions) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Return which rows are totals of others among these, and which may be."""
        certain, doubtful = np.zeros((2, len(self.amounts)), bool)
        probabilities = np.full(len(self.amounts), np.inf)
        among = among[self.amounts[among, self.size] > 0]
        for found in (*self._runs(among), *self._runs(among[::-1]), *self._groups(among)):
            row, parts = found.row, found.parts
            certain[row] |= self._is_called_total_of(row, parts) or self._spans(row, parts)
            if len(parts) < 2:
                continue
            probability = self._probability_by_chance(found)
            probabilities[row] = min(probabilities[row], probability)
            expected = probability * found.comparisons
            is_of_all = len(parts) == len(among) - 1
            if not (is_of_all or self._is_within_rounding(row, parts)):
                expected = math.inf
            is_suspect = is_of_all or expected < _RARE_ENOUGH_TO_NOTE
            # A place may be called All Saints, or National Capital.
            says_all = (self.says_all[row] & ~self.says_all[parts].any(axis=0)).any()
            lacks_label = (self.is_blank[row] & ~self.is_blank[parts].any(axis=0)).any()
            is_unusable = self.is_incomplete[row] or (lacks_label and self.is_unnamed[row])
            certain[row] |= (
                expected < _RARE_ENOUGH_TO_LEAVE_OUT
                or (says_all and (is_suspect or not found.is_run))
                or (is_unusable and is_suspect)
                or (lacks_label and expected < _RARE_ENOUGH_TO_NOTE)
            )
            doubtful[row] |= is_suspect or says_all or (lacks_label and not found.is_run)
        certain[among] |= self._always_adds_up(among, probabilities[among])
        return certain, doubtful

    def named_like_totals(self, is_kept: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return the rows with a label such as Overall that are larger than all those without."""
        found = np.zeros(len(is_kept), bool)
        sizes = pd.Series(self.amounts[:, self.size])
        for at in np.flatnonzero(self.says_all.any(axis=0)):
            says_all = self.says_all[:, at]
            within = self.site if self.is_of_ages[at] else np.zeros(len(sizes))
            largest_part = sizes.where(is_kept & ~says_all).groupby(within).transform("max")
            found |= says_all & (sizes > largest_part).to_numpy()
        return found & is_kept

    def _always_adds_up(
        self, among: Positions, probabilities: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        """Return the rows with a label whose every row is a sum, too often for a coincidence."""
        found = np.zeros(len(among), bool)
        if self.amounts.shape[1] == 1:
            return found  # Populations that add up in one year will do so in the next.
        for label in self.labels:
            codes = label[among]
            is_repeat = pd.Series(_codes(codes, *self.amounts[among].T)).duplicated().to_numpy()
            evidence = np.where(is_repeat & np.isfinite(probabilities), 0, np.log(probabilities))
            together = np.exp(np.bincount(codes, evidence)) * len(among) * len(self.labels)
            found |= together[codes] < _RARE_ENOUGH_TO_LEAVE_OUT
        return found

    def _adds_up(
        self, amounts: NDArray[np.float64], sums: NDArray[np.float64]
    ) -> NDArray[np.bool_]:
        return np.asarray((abs(amounts - sums) <= self.tolerance * amounts).all(axis=1))

    def _runs(self, order: Positions) -> Iterator[_Sum]:
        """Yield each row that is the sum of some rows just before it."""
        amounts = self.amounts[order]
        before = np.cumsum(amounts, axis=0) - amounts
        largest = amounts[:, self.size] * (1 + self.tolerance[self.size])
        starts = np.searchsorted(before[:, self.size], before[:, self.size] - largest)
        is_sum = self._adds_up(amounts, before - before[starts])
        has_several = np.arange(len(order)) - starts > 1
        comparisons = int(has_several.sum())
        for at in np.flatnonzero(is_sum & (has_several | self.says_all[order].any(axis=1))):
            yield _Sum(order[at], order[starts[at] : at], comparisons, is_run=True)

    def _groups(self, among: Positions) -> list[_Sum]:
        """Return each row that is the sum of the others with some of its labels."""
        amounts = self.amounts[among]
        sums, comparisons = [], 0
        for group in self._groupings(among):
            has_several = np.bincount(group) > 2
            comparisons += int(has_several.sum())  # Only a group's largest row can be its total.
            totals = np.column_stack([np.bincount(group, amount) for amount in amounts.T])
            is_sum = has_several[group] & self._adds_up(amounts, totals[group] - amounts)
            members = pd.Series(group).groupby(group).indices if is_sum.any() else {}
            for at in np.flatnonzero(is_sum):
                rows = among[members[group[at]]]
                sums.append((among[at], rows[rows != among[at]]))
        return [_Sum(row, parts, comparisons, is_run=False) for row, parts in sums]

    def _groupings(self, among: Positions) -> Iterator[Positions]:
        """Yield each different way in which some of the labels divide the rows."""
        seen = set()
        for count in range(len(self.labels) + 1):
            for labels in combinations(self.labels, count):
                group = _codes(np.zeros(len(among)), *(label[among] for label in labels))
                if (key := hash(group.tobytes())) not in seen:
                    seen.add(key)
                    yield group

    def _is_called_total_of(self, row: int, parts: Positions) -> bool:
        """Return whether a row has the word Total in a label, where its parts do not."""
        texts = self.texts[row, self.says_all[row] & ~self.says_all[parts].any(axis=0)]
        return any(_is_total(word) for text in texts for word in re.split(r"[\s_-]+", text))

    def _spans(self, row: int, parts: Positions) -> bool:
        """Return whether a row's ages or gravidities hold those of its parts, at one site."""
        if len(parts) < 2 or (self.site[parts] != self.site[row]).any():
            return False
        for limits in self.ranges:
            (low, high), (lows, highs) = limits[row], limits[parts].T
            if ((low <= lows) & (highs <= high) & (highs - lows < high - low)).all():
                return True
        return False

    def _is_within_rounding(self, row: int, parts: Positions) -> bool:
        """Return whether rounding each size, to the zeros that it ends in, explains the miss."""
        sizes = self.amounts[[row, *parts], self.size]
        powers = 10.0 ** np.arange(7)
        last_places = np.where(sizes.round()[:, None] % powers == 0, powers, 0).max(axis=1)
        return bool(abs(sizes[0] - sizes[1:].sum()) <= last_places.sum() / 2)

    def _probability_by_chance(self, found: _Sum) -> float:
        """Return roughly the probability that a real row is as close as this to the sum of others.

        The sum falls within a step of the row's size with probability step / size, where the step
        is what the sizes are multiples of, or twice the miss. Runs of every length are tried, and
        their sums are only one part apart, so for them it is step / the mean part. Given its
        size, a count of x differs from the sum of the parts' by a Poisson spread of sqrt(2 x).
        """
        sizes = self.amounts[found.parts, self.size]
        size = self.amounts[found.row, self.size]
        step = max(np.gcd.reduce(sizes.round().astype(int)), 1, 2 * abs(size - sizes.sum()))
        probability = min(step / (sizes.mean() if found.is_run else size), 1)
        counts = np.delete(self.amounts[found.row], self.size)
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
    return bool(_MEANS_ALL.fullmatch(words[0])) or any(map(_TOTAL.fullmatch, words))

"""Placental histology: from counts of classes, some perhaps merged, to disjoint cells."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import pandas as pd

from malariafit.tables.schema import Draft

CLASSES = ("uninfected", "acute", "chronic", "past")
# Any two of these are disjoint, or the earlier lies within the later.
COLUMN_CLASSES: dict[str, tuple[str, ...]] = {
    **{name: (name,) for name in CLASSES},
    "active": ("acute", "chronic"),
    "infected": ("acute", "chronic", "past"),
}
_NESTED = COLUMN_CLASSES | {"examined": CLASSES}


class _Rest(NamedTuple):
    """What is left of a column when the columns within it are taken away."""

    column: str
    parts: list[str]
    classes: tuple[str, ...]
    placentas: float


def cells(table: pd.DataFrame) -> pd.DataFrame:
    """Return the partition of `CLASSES` that each row's counts determine.

    Returns
    -------
    pandas.DataFrame
        `position` (of the row, from 0), `classes` (a tuple, in the order of `CLASSES`) and
        `count`. A row's counts add up to its `examined`.
    """
    found = [
        (position, rest.classes, int(rest.placentas))
        for position, counts in enumerate(table.filter(list(_NESTED)).to_dict("records"))
        for rest in _rests(counts)
        if rest.classes
    ]
    return pd.DataFrame(found, columns=["position", "classes", "count"])


def settle_histology(draft: Draft) -> None:
    """Fill `examined` where the classes cover it, and report counts that do not add up."""
    counts, given = draft.values[list(_NESTED)], draft.given[list(_NESTED)]
    is_readable = (counts.notna() == given).all(axis=1)
    faults = {}
    for row, typed in counts[is_readable].to_dict("index").items():
        if fault := _fault(typed):
            faults[row] = fault
        elif math.isnan(typed["examined"]):
            draft.values.at[row, "examined"] = sum(rest.placentas for rest in _rests(typed))
    by_row = pd.Series(faults, index=counts.index, dtype=object)
    for fault in by_row.dropna().unique():
        draft.flag(by_row == fault, fault)
    draft.note(
        ~given["examined"] & draft.values["examined"].notna(),
        "examined was not given; took the sum of the classes",
    )


def _rests(counts: Mapping[Hashable, float]) -> list[_Rest]:
    rests: list[_Rest] = []
    outermost: list[str] = []
    for column, classes in _NESTED.items():
        if math.isnan(counts.get(column, math.nan)):
            continue
        parts = [part for part in outermost if set(_NESTED[part]) <= set(classes)]
        left = tuple(name for name in classes if not any(name in _NESTED[p] for p in parts))
        rests.append(_Rest(column, parts, left, counts[column] - sum(counts[p] for p in parts)))
        outermost = [other for other in outermost if other not in parts] + [column]
    return rests


def _fault(counts: Mapping[Hashable, float]) -> str | None:
    """Return what is wrong with a row, as a template for `Draft.flag`."""
    rests = _rests(counts)
    if all(rest.column == "examined" for rest in rests):
        return f"no class is counted. Give any of {', '.join(COLUMN_CLASSES)}."
    for column, parts, classes, placentas in rests:
        if placentas < 0 or (placentas and not classes):
            added = " + ".join(f"{part} ({{{part}}})" for part in parts)
            relation = "more than" if placentas < 0 else "less than"
            return f"{added} is {relation} {column} ({{{column}}}). Correct one of them."
    if missing := [name for name in CLASSES if not any(name in rest.classes for rest in rests)]:
        return f"examined is missing. Give it, or count {' and '.join(missing)} too (0 for none)."
    if not any(rest.placentas for rest in rests):
        return "every count is 0. Remove the row."
    return None

"""Undeclared columns that describe a site, which are kept as covariates and groupings."""

import re

import pandas as pd

from malariafit.readers.headers import Vocabulary
from malariafit.tables.cells import as_codes
from malariafit.tables.columns.dates import DATES
from malariafit.tables.definitions.sites import SITES
from malariafit.tables.findings import Findings, name_some
from malariafit.tables.numbers import decimal_marks, parse_numbers
from malariafit.tables.schema import COHORT, SURVEY, Column, Draft

_SITES_OWN = ("study", "country")
_TAKEN = (SURVEY, COHORT, *DATES, "row")  # a saved table's rows are the dimension "row"


def keep_site_columns(draft: Draft, others: pd.DataFrame, delimiter: str) -> list[str]:
    """Add to a draft the other columns that have one value a site. Return their titles."""
    vocabulary, site, kept = Vocabulary(SITES), draft.values["site"], {}
    for title, typed in others.items():
        header = re.fullmatch("'(.*)'", str(title))
        known = vocabulary.title(header[1]) if header else None
        if header is None or (known and known.column.is_number):
            continue
        name = re.sub(r"\W+", "_", header[1]).strip("_")
        if known and known.column.name in _SITES_OWN:
            name = known.column.name
        if not name or name in draft.values or name in _TAKEN:
            continue
        text = as_codes(typed)
        filled = text[text != ""]
        if filled.empty or filled.groupby(site).nunique().max() > 1:
            continue
        numbers = None if name in _SITES_OWN else _numbers(typed.where(text != ""), delimiter)
        draft.values[name] = text if numbers is None else numbers
        kept[str(title)] = name
    if kept:
        draft.extra += kept.values()
        names = name_some(kept.values(), most=40)
        draft.findings.note(draft.label, f"kept {names}, as covariates or groupings of the sites.")
    return list(kept)


def _numbers(cells: pd.Series, delimiter: str) -> pd.Series | None:
    """Return a column as numbers, unless a cell is a word, could be two numbers or is like 007."""
    distinct = cells.dropna().unique()
    if any(re.match(r"0\d", str(cell)) for cell in distinct):
        return None
    empty = pd.DataFrame(index=cells.index)
    numbers = parse_numbers(
        Draft("", Findings(), empty, empty),
        Column("", "real", ""),
        cells,
        table_marks=decimal_marks(distinct),
        delimiter=delimiter,
        may_be_fractional=True,
    )
    if numbers.count() < cells.count():
        return None
    return numbers.astype("int64") if (numbers % 1 == 0).all() else numbers

"""One cell of a sheet, whatever kind of file it came from."""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

type Cell = str | float

#: Stands for a formula that no spreadsheet has yet worked out.
UNSAVED_FORMULA = "#NO SAVED VALUE"
_PLAIN = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys((*range(0x2010, 0x2016), ord("\N{MINUS SIGN}")), ord("-")),
}
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "."}


class ShownAsPercent(float):
    """A number that a spreadsheet stores as 0.4 and shows as 40%."""


def tidy(cell: object) -> Cell:
    """Return a number, or text without padding and invisible characters."""
    if isinstance(cell, str):
        if not cell.isascii():
            cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
            cell = cell.replace("\xa0", " ")
        return cell.strip()
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, int | float):
        return cell
    if isinstance(cell, Real | Decimal):
        return float(cell)
    return "" if cell is None else str(cell).removesuffix(" 00:00:00")


def as_text(cell: object) -> str:
    """Return a cell as it was typed, which for a whole number is without a decimal point."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def as_code(cell: object) -> str:
    """Return an export's code or label as text: blank if missing, and 12 if saved as 12.0."""
    if isinstance(cell, str) and cell.isdigit():
        return cell  # The usual case, in columns of many distinct codes.
    text = "" if is_missing(cell) else as_text(cell)
    is_float = re.fullmatch(r"\d+([.,]0+|(\.\d+)?[eE]\+\d\d)", text)
    return as_text(float(text.replace(",", "."))) if is_float else text


def as_codes(cells: "pd.Series[Any]") -> "pd.Series[str]":
    """Return `as_code` of each cell of a column, working out each distinct one once."""
    return cells.map({cell: as_code(cell) for cell in cells.unique()}).astype("str")


def map_distinct(cells: pd.Series, function: Callable[[Any], object]) -> pd.Series:
    """Return a function of each cell, working out each distinct one once. NaN stays NaN."""
    return cells.map({cell: function(cell) for cell in cells.dropna().unique()})


def plain(text: str) -> str:
    """Return text with the ASCII forms of full-width characters and of dashes."""
    return text if text.isascii() else text.translate(_PLAIN)


def is_missing(cell: object) -> bool:
    """Return whether a cell is blank, or a mark such as NA that stands for a blank."""
    return str(cell).lower() in _MISSING


def starts_with_number(cell: object) -> bool:
    """Return whether a cell looks like data, and so not like a part of a header."""
    return bool(re.match(r"[-+<>.,']?\d", str(cell)))

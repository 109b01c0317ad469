"""CSV text that is safe to open in a spreadsheet, and the way back."""

import re

import pandas as pd

# Leading apostrophes are matched too, so that escaping can always be undone.
_FORMULA = re.compile(r"['\s]*[=+\-@\t]")
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def to_csv(frame: pd.DataFrame) -> str:
    """Return a table, without its index, as CSV text in which no cell is a formula.

    Text that starts with ``=``, ``+``, ``-`` or ``@`` gets a leading apostrophe, which
    `read` removes. Numbers are untouched.
    """
    safe = frame.rename(columns=_escape)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_escape).array)
    return safe.to_csv(index=False, lineterminator="\n")


def unescape(text: str) -> str:
    """Remove the apostrophe that `to_csv` puts before would-be formulas."""
    return text[1:] if text.startswith("'") and _is_formula(text[1:]) else text


def _escape[T](cell: T) -> T | str:
    if not isinstance(cell, str):
        return cell
    # A bare carriage return would be left unquoted, and start a new row.
    text = re.sub(r"\r\n?", "\n", cell)
    return f"'{text}" if _is_formula(text) else text


def _is_formula(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text)

"""From bytes to text."""

import re
import tomllib
from json import detect_encoding
from typing import Any

from malariafit.errors import DataError


def parse_toml(content: bytes) -> dict[str, Any]:
    """Return the settings in a TOML file, however it was saved."""
    text, _ = decode(content)
    # TOML allows neither old Mac line ends nor the non-breaking spaces of pasted text.
    return tomllib.loads(re.sub(r"\r*\n|\r", "\n", text).replace("\N{NO-BREAK SPACE}", " "))


def decode(content: bytes) -> tuple[str, tuple[str, ...]]:
    """Return a file's text, and a note if it was not Unicode."""
    if not content:
        return "", ()  # UnicodeDammit would log that it failed.
    from bs4 import UnicodeDammit  # Slow to import.

    # The first encoding that fits wins. Statistical detectors misread short files with one accent.
    decoded = UnicodeDammit(
        content, user_encodings=[detect_encoding(content), "cp1252", "mac-roman"]
    )
    text, encoding = decoded.unicode_markup or "", decoded.original_encoding or "utf-8"
    if "\0" in text:
        raise DataError(
            "It is not CSV text, an .xlsx workbook or a Parquet file. Save it as .xlsx or CSV, "
            "without a password."
        )
    guessed = f"it is not UTF-8, so accented letters were read as {encoding}."
    return text, () if encoding.startswith("utf") else (guessed,)

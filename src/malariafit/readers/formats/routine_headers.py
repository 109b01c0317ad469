"""What the headers of a routine export say: a data item, a place, a period, or several."""

import re
import unicodedata
from collections import defaultdict
from typing import NamedTuple

from malariafit.errors import DataError
from malariafit.readers.formats.routine_mapping import ColumnMapping, header_key
from malariafit.tables.cells import as_code
from malariafit.tables.columns.periods import period_readings
from malariafit.tables.schema import SIMULATED

# What DHIS2 puts beside the values. These are header keys.
_NEVER_VALUES = re.compile(
    r"(period|data|organisationunit)(id|name|code|description)?|orgunitlevel\d+|(sub)?total|"
)
_SEPARATORS = " -_:;,/|"
_UNIT_LETTERS = {"week": "W", "month": "M", "quarter": "Q", "half year": "S"}


class Heading(NamedTuple):
    """What a header says of the values below it. The rest is blank."""

    site: str = ""
    period: str = ""
    item: str = ""


type Headings = dict[Heading, list[int]]


def read_headings(titles: list[str], mapping: ColumnMapping) -> Headings:
    """Return the positions of the columns of values, by what their headers say."""
    taken = {*map(header_key, mapping.keys), SIMULATED.name}
    headings = defaultdict(list)
    for position, title in enumerate(titles):
        if header_key(title) not in taken and (heading := _heading(title, mapping)) is not None:
            headings[heading].append(position)

    sites = {heading.site for heading in headings if heading.item in mapping.populations}
    sites = {site.casefold() for site in sites | mapping.listed_sites if site}
    return {
        heading: positions
        for heading, positions in headings.items()
        if not heading.site or _may_be_a_place(heading.site.casefold(), sites)
    }


def _heading(title: str, mapping: ColumnMapping) -> Heading | None:
    """Return what a header says, if that is all that the rows leave unsaid."""
    key = header_key(title)
    whole_item = next((item for item in mapping.items if header_key(item) == key), "")
    if whole_item in mapping.populations:  # One column of people may serve every other.
        return Heading(item=whole_item)
    if mapping.site and mapping.period:
        is_value = mapping.item and key == header_key(mapping.value)
        return Heading(item=whole_item) if whole_item or is_value else None
    if _NEVER_VALUES.fullmatch(key):
        return None
    item, rest = ("", title) if mapping.item else _take_item(title, mapping.items)
    period, site = ("", rest) if mapping.period else _take_period(rest, mapping)
    has_site = bool(site) != bool(mapping.site)
    has_period = bool(period or mapping.period) or item in mapping.populations
    return Heading(site, period, item) if has_site and has_period else None


def _may_be_a_place(name: str, sites: set[str]) -> bool:
    """Return False for what is left of "Confirmed deaths Kisa" or of "Confirmed Total"."""
    has_a_site = any(
        f" {name}".endswith(f" {site}") or name.startswith(f"{site} ") for site in sites
    )
    return name in sites or not (has_a_site or _NEVER_VALUES.fullmatch(header_key(name)))


def _take_item(title: str, items: list[str]) -> tuple[str, str]:
    """Return the longest item that a header names, and the rest of the header."""
    for item in sorted(items, key=len, reverse=True):
        letters = r"\s*".join(map(re.escape, "".join(unicodedata.normalize("NFC", item).split())))
        if match := re.search(rf"(?<![^\W_]){letters}(?![^\W_])", title, re.IGNORECASE):
            sides = title[: match.start()], title[match.end() :]
            return item, " ".join(side.strip(_SEPARATORS) for side in sides).strip()
    return "", title


def _take_period(text: str, mapping: ColumnMapping) -> tuple[str, str]:
    """Return the longest period at either end of a header, and the rest of the header."""
    words = text.split()
    for count in range(len(words), 0, -1):
        for period, rest in (words[:count], words[count:]), (words[-count:], words[:-count]):
            label = as_label(" ".join(period))
            if (
                rest
                and not mapping.year
                and any(len(word) < 3 and word.isdigit() for word in (period[0], period[-1]))
            ):
                continue  # In "Ward 2 2020", the 2 is not February.
            if period_readings(with_year(label, "2020", mapping) if mapping.year else label):
                return label, " ".join(rest).strip(_SEPARATORS)
    return "", text


def as_label(cell: object) -> str:
    """Return a period without the number format of a spreadsheet, such as 202,001 for 202001."""
    text = unicodedata.normalize("NFKC", as_code(cell))
    return re.sub(r"\D", "", text) if re.fullmatch(r"\d{1,3}([,. ']\d{3})+", text) else text


def with_year(label: str, year: str, mapping: ColumnMapping) -> str:
    """Return a period with its year. A bare number needs the mapping to say what it counts."""
    if label.isdigit():
        letter = _UNIT_LETTERS.get(mapping.period_length or "")
        if letter is None:
            raise DataError(
                f"The period {label} could be a week, a month or a quarter. Say which in the "
                'mapping, such as period_length = "month".'
            )
        return f"{year}{letter}{label}"
    return f"{label} {year}" if label else ""

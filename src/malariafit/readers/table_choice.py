"""Telling which table a sheet holds, from its name or else from its columns."""

import re
from collections.abc import Mapping
from itertools import combinations

from malariafit.readers.atlas_layout import is_atlas_export
from malariafit.readers.headers import find_header
from malariafit.readers.row_dates import DATE_COLUMNS
from malariafit.readers.sheets import Sheet
from malariafit.tables.schema import Table, spelling_key

type Tables = Mapping[str, Table]


def table_named(name: str, tables: Tables) -> str | None:
    """Return the table that goes by a name, however it is spelt."""
    key = spelling_key(name)
    for table in tables.values():
        if key in map(spelling_key, (table.name, *table.synonyms)):
            return table.name
    return None


def hinted(name: str, tables: Tables) -> str | None:
    """Return the one table that a name such as "Ward admissions 2019" mentions."""
    words = re.split(r"[\W\d_]+", name)[:12]
    spans = {
        (start, stop): table
        for start, stop in combinations(range(len(words) + 1), 2)
        if (table := table_named("".join(words[start:stop]), tables))
    }
    mentioned = {
        table
        for (start, stop), table in spans.items()
        if sum(first <= start and stop <= last for first, last in spans) == 1
    }
    return mentioned.pop() if len(mentioned) == 1 else None


def table_in(
    sheet: Sheet, tables: Tables, file_name: str = "", *, is_certain: bool = False
) -> str | None:
    """Return the table that a sheet holds. `is_certain` says that it is meant to hold one."""
    if is_atlas_export(sheet):
        return "prevalence"
    yielding = {name: table for name, table in tables.items() if table.yields}
    firm = {name: table for name, table in tables.items() if not table.yields}
    found = _best_table(sheet, firm, file_name, is_certain=is_certain)
    if table_named(sheet.name, firm) or table_named(file_name, firm):
        return found
    hint = hinted(sheet.name, yielding) or hinted(file_name, yielding)
    candidates = [hint] if hint else list(yielding) if is_certain else []
    complete = next((name for name in candidates if _has_columns(sheet, tables[name])), None)
    is_named = table_named(sheet.name, yielding) or table_named(file_name, yielding)
    if complete and (is_named or found is None or (hint and found == "sites")):
        return complete
    return found or (hint if is_certain else None)


def _has_columns(sheet: Sheet, table: Table) -> bool:
    found = find_header(sheet.top, table).columns.keys()
    is_marked = not table.marks or not found.isdisjoint(table.marks)
    is_dated = table.dates != "required" or bool(find_header(sheet.top, DATE_COLUMNS).columns)
    return is_marked and is_dated and not table.lacking(found)


def _best_table(sheet: Sheet, tables: Tables, file_name: str, *, is_certain: bool) -> str | None:
    named = table_named(sheet.name, tables) or table_named(file_name, tables)
    # People give these names to other tables too, so the columns may overrule them.
    may_also_be = {"sites": tuple(tables), "admissions": ("ward_admissions", "admission_rates")}
    if named and named not in may_also_be:
        return named
    hint = named or hinted(sheet.name, tables) or hinted(file_name, tables)
    found = {name: find_header(sheet.top, table).columns.keys() for name, table in tables.items()}
    lacking = {name: len(tables[name].lacking(found[name])) for name in tables}
    marked = [
        name
        for name, table in tables.items()
        if not found[name].isdisjoint(table.marks) or (name == hint and not lacking[name])
    ]
    # Any sheet with a column of sites has all that the sites table requires.
    complete = [name for name in marked if not lacking[name] and name != "sites"]
    best = max(
        complete or marked,
        key=lambda name: (len(found[name]) - lacking[name], name == hint),
        default=None,
    )
    if named:
        return best if best in complete and best in may_also_be[named] else named
    if best and len(found[best]) >= (2 if is_certain or best in complete else 3):
        return best
    return hint if hint and (is_certain or len(found[hint]) >= 2) else None

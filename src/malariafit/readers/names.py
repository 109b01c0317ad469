"""Names that are valid, but look like slips of the keyboard."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from malariafit.tables.data import Data, site_names
from malariafit.tables.findings import name_some
from malariafit.tables.schema import spelling_key


def doubtful_names(data: Data) -> Iterator[str]:
    """Yield notes on names that nearly match, and on rows that no site would use."""
    sites = site_names(data)
    of_patients = data["patients"]["site"].unique() if "patients" in data else []
    yield from near_twins("sites", dict.fromkeys([*sites, *filter(None, of_patients)]))
    for table, column, plural in [
        ("sites", "study", "studies"),
        ("sites", "treatment_group", "treatment groups"),
        ("ward_admissions", "ward", "wards"),
    ]:
        if table in data:
            rows = data[table]
            yield from near_twins(plural, rows[column][rows[column] != rows["site"]].unique())
    for table in "fertility", "interventions", "seasons":
        if sites and table in data and (unused := sorted(set(data[table]["site"]) - {"", *sites})):
            yield f"{table}: no other table has the site {name_some(unused)}. Check the spelling."


def near_twins(plural: str, names: Iterable[str]) -> Iterator[str]:
    by_key = defaultdict(list)
    for name in names:
        # Symbols matter, and so does punctuation between numbers: 1-12 is not 11-2.
        by_key[spelling_key(name), *re.findall(r"\d+|[^\w\s.,-]", name)].append(repr(name))
    if twins := [" and ".join(alike) for alike in by_key.values() if len(alike) > 1]:
        yield f"Kept {name_some(twins)} as different {plural}. If they are one, spell them alike."

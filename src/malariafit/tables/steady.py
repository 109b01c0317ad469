"""What a model that takes transmission to be steady would miss in some data."""

from malariafit.tables.columns.dates import DATE_FROM
from malariafit.tables.data import Data
from malariafit.tables.findings import name_some

_TABLES_OF_TIME = ("entomology", "interventions", "seasons")


def steady_warnings(data: Data, reader: str, tables: tuple[str, ...]) -> list[str]:
    """Return a warning of sites seen over a year or more in `tables`, and one of unread tables."""
    starts: dict[str, list[str]] = {}
    for rows in (data[name] for name in tables if name in data):
        if DATE_FROM in rows:
            for site, day in rows[rows[DATE_FROM] != ""][["site", DATE_FROM]].to_numpy():
                starts.setdefault(site, []).append(day)
    spans = {site: (min(days), max(days)) for site, days in starts.items()}
    lasting = [
        f"{site} ({first[:4]} to {last[:4]})"
        for site, (first, last) in spans.items()
        if last >= f"{int(first[:4]) + 1}{first[4:]}"
    ]
    warnings = []
    if lasting:
        warnings.append(
            f"{reader} takes transmission to be steady, so it gives one EIR to all the years of "
            f"{name_some(lasting, most=3)}. Fit griffin2014_dynamic to follow a change, or make "
            "each year a site."
        )
    if unread := [name for name in _TABLES_OF_TIME if name in data]:
        warnings.append(
            f"{reader} takes transmission to be steady, and ignores the {name_some(unread)} "
            "given. Fit griffin2014_dynamic to use them."
        )
    return warnings

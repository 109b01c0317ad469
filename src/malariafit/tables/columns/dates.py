"""Dates as users type them: in one column, or as a year and a month."""

from malariafit.tables.columns.periods import Period, period_readings
from malariafit.tables.schema import Draft

_DAY_OR_MONTH = {"day first", "month first"}


def day_readings(text: str) -> dict[str, Period]:
    """Return the ways to read a date, a month or a year. Only one like 01/02/2025 has two."""
    readings = period_readings(text)
    if "a month" in readings:
        return {"": readings["a month"]}
    if len(set(readings.values())) == 1 or readings.keys() == _DAY_OR_MONTH:
        return {name: period for name, period in readings.items() if name in {"", *_DAY_OR_MONTH}}
    return {}


def settle_dates(draft: Draft) -> None:
    """Write each date as the first day that it covers, in ISO form."""
    values = draft.values
    typed, month = (values[name].where(draft.given[name]) for name in ("date", "month"))
    in_parts = values["year"].map("{:.0f}".format, na_action="ignore").astype("str")
    in_parts = in_parts + ("-" + month).fillna("")
    values["date"] = typed.fillna(in_parts)
    draft.flag(
        ~draft.given["date"] & ~draft.given["year"],
        "date is missing. Give one like 2025-06-21, or a year and a month.",
    )
    readings = {text: day_readings(text) for text in values["date"].dropna().unique()}
    # A date such as 25/03/2025 shows the order of the others.
    orders = {name for ways in readings.values() if len(ways) == 1 for name in ways} & _DAY_OR_MONTH
    periods = {}
    for text, ways in readings.items():
        if len(set(ways.values())) == 1:
            periods[text] = next(iter(ways.values()))
        elif ways and len(orders) == 1:
            periods[text] = ways[min(orders)]
            draft.note(values["date"] == text, f"read the date with the {min(orders)}, as others")
    unread = values["date"].notna() & ~values["date"].isin(periods)
    has_two = values["date"].map({text: len(ways) == 2 for text, ways in readings.items()}).eq(True)
    draft.flag(
        unread & has_two,
        "date is '{date}', in which either number could be the month. Write it as year-month-day, "
        "like 2025-06-21.",
    )
    draft.flag(
        unread & ~has_two,
        "date is '{date}', not a date from 1900 to 2099. Write it like 2025-06-21.",
    )
    is_span = values["date"].isin([text for text, period in periods.items() if period.days > 1])
    draft.note(is_span, "took a month or a year to begin on its first day")
    first_days = {text: period.start.isoformat() for text, period in periods.items()}
    values["date"] = values["date"].map(first_days).astype("str")

"""Dates as users type them: in one column, in two, or as a year and a month."""

import re
from collections.abc import Callable, Mapping
from datetime import date, timedelta

import pandas as pd

from malariafit.tables.columns.periods import Period, period_readings
from malariafit.tables.schema import Draft

#: The first and last days of a row, both included, in ISO form. Only a dated table has these
#: columns, and in it a row with no date has "" in both.
DATES = DATE_FROM, DATE_TO = "date_from", "date_to"

_DAY_OR_MONTH = {"day first", "month first"}
_TIME_OF_DAY = re.compile(r"(?<=\d)[ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|UTC|[+-]\d\d:?\d\d)?$")

type Readings = dict[str, Period]


def day_readings(text: str) -> Readings:
    """Return the ways to read a date, a month or a year. Only one like 01/02/2025 has two."""
    readings = period_readings(_TIME_OF_DAY.sub("", text))
    for name in "a month", "calendar years":
        if name in readings:
            return {"": readings[name]}
    if len(set(readings.values())) == 1 or readings.keys() == _DAY_OR_MONTH:
        return {name: period for name, period in readings.items() if name in {"", *_DAY_OR_MONTH}}
    return {}


def read_dates(
    draft: Draft,
    columns: Mapping[str, pd.Series],
    readings_of: Callable[[str], Readings] = day_readings,
) -> dict[str, Period]:
    """Return the period of each text in some columns, and report those that have none."""
    texts = {text for typed in columns.values() for text in typed.dropna().unique()}
    readings = {text: readings_of(text) for text in texts}
    # A date such as 25/03/2025 shows the order of the others.
    orders = {name for ways in readings.values() if len(ways) == 1 for name in ways} & _DAY_OR_MONTH
    periods, ordered, ambiguous = {}, [], []
    for text, ways in readings.items():
        if len(set(ways.values())) == 1:
            periods[text] = next(iter(ways.values()))
        elif ways and len(orders) == 1:
            periods[text] = ways[min(orders)]
            ordered.append(text)
        elif ways:
            ambiguous.append(text)
    for name, typed in columns.items():
        if ordered:
            draft.note(typed.isin(ordered), f"read the {name} with the {min(orders)}, as others")
        draft.flag(
            typed.isin(ambiguous),
            f"{name} is '{{typed}}', in which either number could be the month. Write it as "
            "year-month-day, like 2025-06-21.",
            typed=typed,
        )
        draft.flag(
            typed.notna() & ~typed.isin([*periods, *ambiguous]),
            f"{name} is '{{typed}}', not a date from 1900 to 2099. Write it like 2025-06-21.",
            typed=typed,
        )
    return periods


def settle_dates(draft: Draft) -> None:
    """Write each date as the first day that it covers, in ISO form."""
    values = draft.values
    typed, month = (values[name].where(draft.given[name]) for name in ("date", "month"))
    year, day = (
        values[name].where(draft.given[name]).map("{:.0f}".format, na_action="ignore").astype("str")
        for name in ("year", "day")
    )
    values["date"] = (
        typed.fillna(joined_date(year, month, day)).fillna(year + "-" + month).fillna(year)
    )
    draft.flag(
        typed.isna() & month.isna() & day.notna(), "day is given, but not the month. Add it."
    )
    draft.flag(
        ~draft.given["date"] & ~draft.given["year"],
        "date is missing. Give one like 2025-06-21, or a year and a month.",
    )
    periods = read_dates(draft, {"date": values["date"]})
    is_span = values["date"].isin([text for text, period in periods.items() if period.days > 1])
    draft.note(is_span, "took a month or a year to begin on its first day")
    first_days = {text: period.start.isoformat() for text, period in periods.items()}
    values["date"] = values["date"].map(first_days).astype("str")


def joined_date(year: pd.Series, month: pd.Series, day: pd.Series) -> pd.Series:
    """Return the three parts as a text with a single reading, or NaN if any is missing."""
    is_named = month.str.isalpha().eq(True)
    return (year + "-" + month + "-" + day).mask(is_named, day + " " + month + " " + year)


def last_day(period: Period) -> date:
    return period.stop - timedelta(1)


def date_label(date_from: str, date_to: str) -> str:
    """Return a row's dates at their shortest: 2015, 2015-06, 2015-06-21, or one to another."""
    for label in date_from[:4], date_from[:7], date_from:
        for period in day_readings(label).values():
            if (str(period.start), str(last_day(period))) == (date_from, date_to):
                return label
    return f"{date_from} to {date_to}" if date_from else ""


def date_labels(table: pd.DataFrame) -> "pd.Series[str]":
    """Return each row's `date_label`, which is blank if it has no date."""
    pairs = list(table.reindex(columns=DATES, fill_value="").itertuples(index=False, name=None))
    labels = {pair: date_label(*pair) for pair in set(pairs)}
    return pd.Series([labels[pair] for pair in pairs], table.index, dtype="str")

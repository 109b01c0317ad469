"""Dates as users type them: in one column, in two, or as a year and a month."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import date, timedelta

import pandas as pd

from malariafit.tables.columns.periods import Period, is_range, period_readings
from malariafit.tables.columns.row_checks import first_row_with
from malariafit.tables.numbers import was_date
from malariafit.tables.schema import Column, Draft, Table, limit_names

#: The first and last days of a row, both included, in ISO form. Only a dated table has these
#: columns, and in it a row with no date has "" in both.
DATES = DATE_FROM, DATE_TO = "date_from", "date_to"

_DAY_OR_MONTH = {"day first", "month first"}
_TIME_OF_DAY = re.compile(r"(?<=\d)[ T]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([AP]M|Z|UTC|[+-]\d\d:?\d\d)?$")

_ROUND = re.compile(r"(?<![a-z])(round|cycle|passage|tour|ronda|ciclo)(?![a-z])", re.IGNORECASE)

#: The periods that one text can mean, by the way of reading it.
type Readings = dict[str, Period]
#: The period of each of some texts.
type Periods = dict[str, Period]


def middles_of(table: pd.DataFrame) -> "pd.Series[pd.Timestamp]":
    """Return the middle of each row's period."""
    first, last = (pd.to_datetime(table[name], format="ISO8601") for name in DATES)
    return first + (last - first) / 2


def _column(name: str, meaning: str, *synonyms: str) -> Column:
    return Column(name, "text", meaning, synonyms=synonyms, required=False)


_OCCASIONS = ("survey", "collection", "visit", "sample")
#: The columns that may date a row of observations.
DATE_COLUMNS = Table(
    "dates",
    columns=(
        _column(
            "date",
            "the day, month or year, such as 2015-06-21, 2015-06 or 2015",
            *(form.format(each) for each in _OCCASIONS for form in ("{} date", "date of {}")),
            *("period", "période", "fecha", "year month", "month year", "année mois"),
        ),
        _column(
            DATE_FROM,
            "the first day, month or year, such as 2015-06-21 or 2015-06",
            *limit_names("date", "from"),
            "start",
            "date de début",
        ),
        _column(
            DATE_TO,
            "the last one, included; date_from if blank",
            *limit_names("date", "to"),
            "end",
            "date de fin",
        ),
        _column("year", "the year", "yr", "survey year", "year of survey", "année", "ano"),
        _column("month", "the month", "survey month", "mois", "mes"),
        _column("day", "the day of the month", "jour", "dia"),
        _column("quarter", "the quarter of the year", "qtr", "trimestre"),
        _column("week", "the ISO week", "iso week", "epi week", "semaine", "semana"),
        *(
            _column(f"{unit}_{end}", unit, *limit_names(unit, end))
            for unit in ("year", "month")
            for end in ("from", "to")
        ),
    ),
)


def day_readings(text: str) -> Readings:
    """Return the ways to read a date, a month or a year. Only one like 01/02/2025 has two."""
    readings = period_readings(_TIME_OF_DAY.sub("", text))
    for name in "a month", "calendar years":
        if name in readings:
            return {"": readings[name]}
    if len(set(readings.values())) == 1 or readings.keys() == _DAY_OR_MONTH:
        return {name: period for name, period in readings.items() if name in {"", *_DAY_OR_MONTH}}
    return {}


def _starts_every_month(way: Periods) -> bool:
    """Return whether dates are the firsts of all twelve months, as 01/01 to 01/12 can only be."""
    starts = {(period.start.month, period.start.day) for period in way.values()}
    return starts == {(month, 1) for month in range(1, 13)}


def read_dates(
    draft: Draft,
    columns: Mapping[str, pd.Series],
    readings_of: Callable[[str], Readings] = day_readings,
    is_borne_out: Callable[[Periods], bool] = _starts_every_month,
    remedy: str = "Write it like 2025-06-21, or like June 2025 for a month.",
) -> Periods:
    """Return the period of each text in some columns, and report those that have none.

    Texts of one shape are read in one way, so 25/03/2025 shows the order of 01/02/2025. Where
    several ways fit them all, just one must be borne out.
    """
    by_shape: dict[str, dict[str, Readings]] = defaultdict(dict)
    faults = {}
    for text in {text for typed in columns.values() for text in typed.dropna().unique()}:
        if readings := readings_of(text):
            by_shape[re.sub(r"\d\d?", "0", _TIME_OF_DAY.sub("", text))][text] = readings
        elif was_date(text) and text.isdigit():
            faults[text] = "a count of days, which spreadsheets start in 1900 or in 1904"
        else:
            faults[text] = "not a date from 1900 to 2099"
    periods: Periods = {}
    for alike in by_shape.values():
        names = sorted({name for readings in alike.values() for name in readings})
        ways = [
            {text: readings[name] for text, readings in alike.items()}
            for name in names
            if all(name in readings for readings in alike.values())
        ]
        chosen = ways[:1] if all(way == ways[0] for way in ways) else [*filter(is_borne_out, ways)]
        if len(chosen) == 1:
            periods |= chosen[0]
        elif ways and set(names) == _DAY_OR_MONTH:
            faults |= dict.fromkeys(alike, "in which either number could be the month")
        else:
            faults |= dict.fromkeys(
                alike, f"of a form that could be read as {' or as '.join(names)}"
            )
    for name, typed in columns.items():
        for fault in sorted(set(faults.values())):
            where = typed.map(faults).eq(fault)
            draft.flag(where, f"{name} is '{{typed}}', {fault}. {remedy}", typed=typed)
    return periods


def settle_dates(draft: Draft, is_mean: pd.Series) -> pd.Series:
    """Write each date as the first day that it covers, in ISO form, and return the last."""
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
    labels = values["date"]
    days = labels.map({text: period.days for text, period in periods.items()})
    is_span = labels.isin(list(filter(is_range, periods)))
    is_span |= (days > 31) & ~labels.str.fullmatch(r"\W?\d{4}([.,]0+)?")
    draft.flag(
        is_span, "date is '{date}', a span. Give a row for each round, with the day that it starts."
    )
    first_days = labels.map({text: period.start.isoformat() for text, period in periods.items()})
    values["date"] = first_days.astype("str").mask(is_span | _share_a_day(draft, days > 1))
    is_vague = values["date"].notna() & (days > 1) & ~is_mean
    draft.note(is_vague, "took a month or a year to begin on its first day")
    return labels.map({text: last_day(each).isoformat() for text, each in periods.items()})


def _share_a_day(draft: Draft, is_vague: pd.Series) -> pd.Series:
    """Report the numbered rounds of one year or month, which would all fall on its first day."""
    values = draft.values
    numbers = [name for name in draft.extra if _ROUND.search(name)]
    first = first_row_with(values.drop(columns=numbers).select_dtypes("str").fillna(""))
    is_later = is_vague & first.lt(values.index) & bool(numbers)
    draft.flag(
        is_later,
        "it is dated only {date}, as row {first} is, so both rounds would fall on one day. Give "
        "each round its own date, like 2025-07-01.",
        first=first,
    )
    return is_later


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

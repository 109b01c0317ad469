"""The days that each row of observations covers, from whichever columns say so.

These columns are not declared in the tables. The first release read a sheet whatever its `date`
or `year` held, so one that cannot be read costs a table its dates, and not its rows.
"""

import re
from collections.abc import Mapping

import pandas as pd

from malariafit.errors import DataError, warn
from malariafit.readers.headers import Vocabulary
from malariafit.readers.timeline import LENGTHS, spacing_of
from malariafit.tables.cells import as_codes
from malariafit.tables.columns.dates import (
    DATE_FROM,
    DATE_TO,
    DATES,
    Readings,
    day_readings,
    last_day,
    read_dates,
)
from malariafit.tables.columns.periods import Period
from malariafit.tables.findings import Findings, name_some
from malariafit.tables.schema import Column, Draft, Table

UNDATED = "took no dates from it"


def _column(name: str, meaning: str, *synonyms: str) -> Column:
    return Column(name, "text", meaning, synonyms=synonyms, required=False)


def _limit(unit: str, end: str, meaning: str, *synonyms: str) -> Column:
    words = {"from": ("start", "begin", "first"), "to": ("end", "stop", "last")}[end]
    forms = [form for word in words for form in (f"{word} {unit}", f"{unit} {word}")]
    return _column(f"{unit}_{end}", meaning, f"{end} {unit}", *forms, *synonyms)


DATE_COLUMNS = Table(
    "dates",
    columns=(
        _column(
            "date",
            "the day, month or year, such as 2015-06-21, 2015-06 or 2015",
            "survey date",
            "date of survey",
            "collection date",
            "visit date",
            "sample date",
            "period",
            "année mois",
            "year month",
            "month year",
            "fecha",
            "période",
        ),
        _limit(
            "date",
            "from",
            "the first day, month or year, such as 2015-06-21 or 2015-06",
            "start",
            "date de début",
        ),
        _limit("date", "to", "the last one, included; date_from if blank", "end", "date de fin"),
        _column("year", "the year", "yr", "survey year", "year of survey", "année", "ano"),
        _column("month", "the month", "survey month", "mois", "mes"),
        _column("day", "the day of the month", "jour", "dia"),
        _column("quarter", "the quarter of the year", "qtr", "trimestre"),
        _column("week", "the ISO week", "iso week", "epi week", "semaine", "semana"),
        *(_limit(unit, end, unit) for unit in ("year", "month") for end in ("from", "to")),
    ),
)


def settle_row_dates(draft: Draft, table: Table, others: pd.DataFrame) -> list[str]:
    """Add `date_from` and `date_to` if some of the other columns give them. Return those."""
    titles = _date_titles(others)
    typed = {name: _as_text(others[title]) for name, title in titles.items()}
    trial = Draft(draft.label, Findings(), draft.values, draft.given)
    days = row_days(trial, typed, is_over_time="person_years" in table.amounts)
    is_dated = days[DATE_FROM].ne("")
    is_ours = any(titles.get(name) == f"'{name}'" for name in DATES)
    if table.dates == "required":
        is_blank = pd.DataFrame(typed, index=days.index).isna().all(axis=1)
        trial.flag(
            is_blank if trial.findings.has_problems else ~is_dated,
            "date is missing. Give one like 2015-06-21 or 2015-06, or date_from and date_to.",
        )
    elif not is_ours:
        try:
            trial.findings.raise_problems()
        except DataError as error:
            faults = " ".join(line.strip() for line in str(error).splitlines()[1:4])
            draft.findings.note(draft.label, f"{UNDATED}, as in {faults}")
            if is_dated.any():
                warn(draft.findings.notes[-1:])
            return []
    draft.findings.add(trial.findings)
    if not is_dated.any():
        return list(titles.values()) if is_ours or table.dates == "required" else []
    draft.values[list(DATES)] = days
    if not trial.findings.has_problems:
        draft.note(~is_dated, "no date was given")
    if not titles.keys() <= set(DATES):
        draft.findings.note(draft.label, f"took the dates from {name_some(titles.values())}.")
    return list(titles.values())


def row_days(draft: Draft, typed: Mapping[str, pd.Series], *, is_over_time: bool) -> pd.DataFrame:
    """Return each row's first and last days, or "", from the texts of some `DATE_COLUMNS`.

    Counts that are `is_over_time` take more than a day, so their dates may stand for periods.
    """
    index = draft.values.index
    texts = pd.DataFrame(typed, index=index, columns=list(DATE_COLUMNS.dtypes)).astype("str")
    lone = texts["date"].fillna(_from_parts(texts))
    first = texts[DATE_FROM].fillna(_year_and(texts["year_from"], texts["month_from"]))
    last = texts[DATE_TO].fillna(_year_and(texts["year_to"], texts["month_to"]))
    lone = lone.where(first.isna())
    # Under year, 2005-06 is as likely two years as a month.
    split_years = {text for text in texts["year"].dropna().unique() if _is_split_year(text)}

    def readings_of(text: str) -> Readings:
        return {} if text in split_years else day_readings(text)

    periods = read_dates(draft, {"date": lone, DATE_FROM: first, DATE_TO: last}, readings_of)
    first = first.fillna(lone)
    draft.flag(first.isna() & last.notna(), "it has a last date but no first. Give date_from.")
    if is_over_time and last.isna().all():
        periods = _stretched(draft, first, periods)
    starts = first.map({text: str(period.start) for text, period in periods.items()})
    ends = last.fillna(first).map({text: str(last_day(p)) for text, p in periods.items()})
    days = pd.DataFrame({DATE_FROM: starts, DATE_TO: ends}).astype("str")
    draft.flag(
        days[DATE_TO] < days[DATE_FROM],
        "it ends on {last}, before it starts on {first}. Correct one of them.",
        first=days[DATE_FROM],
        last=days[DATE_TO],
    )
    return days.mask(days.isna().any(axis=1), "")


def _date_titles(others: pd.DataFrame) -> dict[str, str]:
    """Return the title of each date column that has any cells, by its declared name."""
    titles = [str(title) for title in others.columns]
    header = Vocabulary(DATE_COLUMNS).header(0, [title.strip("'") for title in titles])
    found = {name: titles[at[0]] for name, at in header.columns.items()}
    # Alone, these name a part of any year, or count from the start of a study.
    if "year" not in found:
        found = {name: t for name, t in found.items() if name not in ("day", "quarter", "week")}
    return found


def _as_text(cells: pd.Series) -> pd.Series:
    texts = as_codes(cells)
    return texts.mask(texts == "")


def _from_parts(texts: pd.DataFrame) -> pd.Series:
    """Return as one text a year and the finest part of it that is given."""
    year, month = texts["year"], texts["month"]
    has_own_year = month.str.contains(r"\d{4}|^[^\W\d]+-\d\d$", na=False)
    week, quarter = (texts[name].str.extract(r"(\d+)$")[0] for name in ("week", "quarter"))
    whole = month.where(has_own_year).fillna(year + "-" + month + "-" + texts["day"])
    for part in year + " w" + week, year + " " + month, year + " q" + quarter, year:
        whole = whole.fillna(part)
    by_name = month.str.isalpha().eq(True) & texts["day"].notna()
    return whole.mask(by_name, texts["day"] + " " + month + " " + year)


def _year_and(year: pd.Series, month: pd.Series) -> pd.Series:
    return (year + " " + month).fillna(year)


def _is_split_year(text: str) -> bool:
    years = re.fullmatch(r"\d\d(\d\d) ?[-/] ?(\d\d)", text)
    return years is not None and int(years[2]) == int(years[1]) + 1


def _stretched(draft: Draft, typed: pd.Series, periods: dict[str, Period]) -> dict[str, Period]:
    """Return what days stand for: a month, say, if each site's are a month apart."""
    days = {text: period for text, period in periods.items() if period.days == 1}
    starts = typed.map({text: period.start for text, period in days.items()}).dropna()
    spacing = spacing_of(sorted(own) for _, own in starts.groupby(draft.values["site"]))
    is_day = typed.isin(days)
    if spacing in (None, "day"):
        draft.note(
            is_day, "took the cases to be of one day. For longer, give date_from and date_to"
        )
        return periods
    draft.note(
        is_day,
        f"took each date to stand for the {spacing} that it marks, as the rows are that far "
        "apart. date_from and date_to set other periods",
    )
    return periods | {text: LENGTHS[spacing].holding(period) for text, period in days.items()}

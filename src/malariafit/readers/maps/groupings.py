"""Undeclared columns that tell apart the rows that a map would add up."""

import pandas as pd

from malariafit.errors import warn
from malariafit.readers.maps.years import ungrouped_years, year_in, years_in
from malariafit.readers.meanings import is_numeric, telling_apart, varying_within
from malariafit.tables.findings import name_some
from malariafit.tables.schema import Draft

_ADDED_WITHIN = ["regions", "year", "draw"]
# A population grows by a few percent a year, while two places seldom come this close.
_SAME_PEOPLE_CHANGE, _SAME_PEOPLE_ROWS = 0.05, 0.75


def settle_groupings(draft: Draft, others: pd.DataFrame) -> list[str]:
    """Take years from a column of any name, and name the groupings that are added up."""
    values = draft.values
    texts = varying_within(_sums(values), others.apply(ungrouped_years))
    used = []
    if not values["year"].any() and (title := _column_of_years(values, texts)):
        values["year"] = texts.pop(title).map(year_in).astype("str")
        draft.findings.note(draft.label, f"took {title} to be the year.")
        used.append(title)
    sums = _sums(values)
    groupings = telling_apart(sums, sums.to_frame(), texts)
    repeating = [
        title
        for title, text in texts.items()
        if (title in groupings or 2 * text.nunique() <= len(text)) and _repeats_people(values, text)
    ]
    if repeating or _repeats_people(values, values.index.to_series()):
        which = f" that differ in {name_some(repeating)}" if repeating else ""
        warn(
            [
                f"{draft.label}: rows of one region{which} were added up as different people, but "
                "have nearly the same population. If they are years, head that column year. If "
                "they are scenarios or the like, give one at a time."
            ]
        )
    elif named := [title for title in groupings if not is_numeric(texts[title])]:
        draft.findings.note(
            draft.label,
            f"added up rows that differ in {name_some(named)} as different people. If they are "
            "scenarios or the like, give one at a time.",
        )
    return used


def _sums(values: pd.DataFrame) -> pd.Series:
    """Return a number for each row, which rows share if they are added up."""
    return values.groupby(_ADDED_WITHIN, dropna=False).ngroup()


def _column_of_years(values: pd.DataFrame, texts: dict[str, pd.Series]) -> str | None:
    """Return the one column of years, if most places are in the table for several of them."""
    dated = [title for title, text in texts.items() if _has_a_year_for_each_value(text)]
    if len(dated) != 1:
        return None
    # Districts that were each surveyed once, in different years, are still one map.
    names = [text for text in texts.values() if not is_numeric(text)]
    places = values.groupby([*_ADDED_WITHIN, *names], dropna=False).ngroup()
    years_of_place = texts[dated[0]].groupby(places).transform("nunique")
    return dated[0] if (years_of_place > 1).mean() >= 0.5 else None


def _has_a_year_for_each_value(text: pd.Series) -> bool:
    distinct = text.drop_duplicates()
    return is_numeric(distinct) and len(set(years_in(distinct) or ())) == len(distinct)


def _repeats_people(values: pd.DataFrame, grouping: pd.Series) -> bool:
    """Return whether most groups have about the population of the one that they are added to."""
    people = values["population"].groupby([_sums(values), grouping], sort=False).sum()
    changes = people.groupby(level=0).pct_change().dropna()
    return bool((changes.abs() < _SAME_PEOPLE_CHANGE).mean() > _SAME_PEOPLE_ROWS)

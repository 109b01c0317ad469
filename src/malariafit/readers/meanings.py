"""Columns that are not declared, but change what a row means: units, species and surveys."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass

import pandas as pd

from malariafit.errors import warn
from malariafit.readers.headers import Vocabulary, states_a_scale
from malariafit.readers.layout import Cut
from malariafit.tables.cells import as_codes, as_text, is_missing
from malariafit.tables.columns.dates import DATE_FROM, DATES
from malariafit.tables.findings import Findings, name_rows, name_some
from malariafit.tables.schema import COHORT, NO, SURVEY, Column, Draft, Table, spelling_key

_UNIT_WORD = re.compile(r"unit[eé]?s?|unidades?|einheit", re.IGNORECASE)
# Shorter spellings of units, such as m and y, are more often a sex or a yes.
_SHORTEST_TELLING_UNIT = 3
_FALCIPARUM = re.compile("(p|plasmodium)?falciparum|pf")
_OTHER_SPECIES = re.compile("(p|plasmodium)?(vivax|ovale|malariae|knowlesi)|nonfalciparum")
_OTHER_INITIALS = ("pv", "po", "pm", "pk")
_NO_COHORT = (*NO, "none", "community")
_WHEN = {
    "year",
    "yr",
    "month",
    "date",
    "season",
    "round",
    "wave",
    "phase",
    "period",
    "survey",
    "annee",
    "mois",
    "saison",
    "passage",
    "enquete",
    "ano",
    "mes",
    "ronda",
}
_YEAR_OR_DATE = re.compile(r"(19[5-9]|20[0-4])\d([-/]\d\d?){0,2}")


@dataclass(frozen=True, kw_only=True)
class GroupedTable(Table):
    """A table without surveys, whose `settle_others` returns the undeclared columns it used."""

    settle_others: Callable[[Draft, pd.DataFrame], list[str]]


def units_by_row(found: Cut, table: Table, label: str, findings: Findings) -> pd.DataFrame:
    """Return each cell's unit, in the columns that were given one, and use up columns of units."""
    units = pd.DataFrame(found.units, index=found.cells.index, dtype=object)
    measured = [column for column in table.columns if column.units or column.kind == "share"]
    present = [column for column in measured if column.name in found.cells]
    _find_columns_of_units(found, present, table, label)
    for title in [title for title in found.others.columns if _UNIT_WORD.search(title)]:
        typed = found.others[title].map(as_text)
        typed = typed.mask(typed.map(is_missing), "")
        subject = _UNIT_WORD.sub("", title)
        named = [column for column in present if _is_about(subject, column, table)]
        fitting = [c for c in present if any(map(c.unit_factor, typed.unique()))]
        columns = named or fitting
        words = [unit for unit in typed.unique() if unit and not unit.isdigit()]
        if not columns and words and all(map(states_a_scale, words)):
            findings.problem(
                label,
                f"The column {title} holds a unit that no column of a {table.name} table takes. "
                "Convert the numbers that it applies to, and remove it.",
            )
        if not named and len({column.unit for column in fitting}) > 1:
            either = " or ".join(column.name for column in fitting)
            findings.problem(
                label,
                f"The column {title} could hold the unit of {either}. Head it like "
                f"'{fitting[0].name} unit'.",
            )
        for column in columns:
            known = [unit for unit in typed.unique() if not unit or column.unit_factor(unit)]
            findings.row_problems(
                label,
                typed[~typed.isin(known)].to_frame("unit"),
                f"the unit of {column.name} is '{{unit}}', which is not known. Give "
                f"{column.description}.",
            )
            units[column.name] = typed.mask(typed == "", found.units.get(column.name, ""))
        if columns:
            del found.others[title]
    return units


def _find_columns_of_units(found: Cut, measured: list[Column], table: Table, label: str) -> None:
    """Head as units the columns of units whose header names a column, and warn of the rest."""
    for title, typed in list(found.others.items()):
        if _UNIT_WORD.search(str(title)):
            continue
        units = [str(cell) for cell in typed.unique() if not is_missing(cell)]
        fitting = [column for column in measured if _are_other_units_of(column, units)]
        words = re.findall(r"[^\W_]+", str(title))
        named = [w for w in words if any(_is_about(w, column, table) for column in fitting)]
        if named:
            found.others[f"'{named[0]} unit'"] = found.others.pop(str(title))
        elif fitting:
            names = " or ".join(column.name for column in fitting)
            warn(
                [
                    f"{label}: ignored the column {title}, which holds {name_some(units)}. If that "
                    f"is the unit of {names}, head it like '{fitting[0].name} unit'."
                ]
            )


def _are_other_units_of(column: Column, units: list[str]) -> bool:
    if not all(map(column.unit_factor, units)):
        return False
    return any(
        column.unit_factor(unit) != 1 and (len(unit) >= _SHORTEST_TELLING_UNIT or unit == "%")
        for unit in units
        if not unit.isdigit()
    )


def find_categories(found: Cut, table: Table, label: str, findings: Findings) -> None:
    """Use a column of any name that tells the tests apart, or the like, in place of a default."""
    for column in table.columns:
        if not (column.choices and column.default) or column.name in found.cells:
            continue
        for title, typed in list(found.others.items()):
            cells = [str(cell) for cell in typed.unique() if not is_missing(cell)]
            choices = {column.choice_by_key.get(spelling_key(cell)) for cell in cells}
            if None in choices or choices <= {column.default}:
                continue
            if len(choices) > 1 and column.name not in found.cells:
                found.cells[column.name] = found.others.pop(str(title))
                findings.note(label, f"took {title} to be {column.name}.")
            else:
                warn(
                    [
                        f"{label}: ignored the column {title}, which holds {name_some(cells)}. If "
                        f"that is the {column.name}, head it so."
                    ]
                )


def _is_about(subject: str, column: Column, table: Table) -> bool:
    """Return whether words name a column, or the label that stands for it, as age does."""
    title = Vocabulary(table).title(subject)
    return title is not None and column.name in (title.column.name, *title.column.stands_for)


def falciparum_rows(found: Cut, label: str, findings: Findings) -> pd.Series:
    """Return False for the rows of other species, and use up the column that names them."""
    kept = pd.Series(True, index=found.cells.index)
    for title, typed in list(found.others.items()):
        names = [cell for cell in typed.unique() if isinstance(cell, str) and not cell.isdigit()]
        keys = {name: spelling_key(name) for name in names}
        ours = [cell for cell, key in keys.items() if _FALCIPARUM.fullmatch(key)]
        is_species = bool(ours) or "species" in spelling_key(str(title))
        theirs = [
            cell
            for cell, key in keys.items()
            if _OTHER_SPECIES.fullmatch(key) or (is_species and key in _OTHER_INITIALS)
        ]
        # One site or set of initials among many may happen to be spelt Pf.
        if not theirs and not any(keys[cell] != "pf" for cell in ours):
            continue
        findings.row_problems(
            label,
            typed[~typed.isin([*ours, *theirs]) & ~typed.map(is_missing)].to_frame("species"),
            "the species is '{species}', but the models are of P. falciparum. Count mixed "
            "infections in the row of P. falciparum, and remove this row.",
        )
        if rows := typed.index[typed.isin(theirs)].tolist():
            findings.note(
                label, f"left out {name_rows(rows)}, for {name_some(theirs)} and not P. falciparum."
            )
        kept &= ~typed.isin(theirs)
        del found.others[title]
    return kept


def varying_within(site: pd.Series, others: pd.DataFrame) -> dict[str, pd.Series]:
    """Return as text the undeclared columns that vary within a site, and any called survey."""
    sites = site.nunique(dropna=False)
    return {
        str(title): text
        for title, typed in others.items()
        if _distinct(site, text := as_codes(typed)) > sites or spelling_key(str(title)) == SURVEY
    }


def telling_apart(site: pd.Series, alike: pd.DataFrame, texts: dict[str, pd.Series]) -> list[str]:
    """Return the columns that say when, and the groupings that tell rows apart that are `alike`."""
    used = [title for title, text in texts.items() if _says_when(title, text)]
    has_one_band = _distinct(alike) == site.nunique(dropna=False)
    for title in sorted(texts.keys() - used, key=lambda title: (texts[title].nunique(), title)):
        text = texts[title]
        known: list[pd.Series | pd.DataFrame] = [alike, *(texts[other] for other in used)]
        # A row's number, or a figure worked out from its counts, tells every row from every other.
        is_grouping = 2 * _distinct(site, text) <= len(site)
        if (is_grouping or (has_one_band and not is_numeric(text))) and (
            _distinct(*known, text) > _distinct(*known)
        ):
            used.append(title)
    return used


def settle_surveys(
    draft: Draft, table: Table, others: pd.DataFrame, dates: Collection[str] = ()
) -> list[str]:
    """Add the column `survey` if other columns tell a site's rows apart. Return those columns.

    Those that gave the rows their `dates` need no place in it.
    """
    alike = draft.values[list(table.identity)].reset_index(drop=True)
    texts = varying_within(alike["site"], others.reset_index(drop=True))
    used = [title for title in telling_apart(alike["site"], alike, texts) if title not in dates]
    if "mosquitoes" in table.amounts:
        _refuse_rows_by_species(draft, texts)
    if used:
        labels = zip(*(texts[title] for title in used), strict=True)
        draft.values[SURVEY] = [", ".join(filter(None, label)) for label in labels]
    if used and [spelling_key(title) for title in used] != [SURVEY]:
        draft.findings.note(
            draft.label,
            f"kept {name_some(used)} as {SURVEY}: rows that differ there are taken to be different "
            "people, and are never joined or paired. If they count the same people, keep one.",
        )
    _note_repeats(draft, table, [texts[title] for title in texts if title not in (*used, *dates)])
    return used


def settle_cohorts(draft: Draft, others: pd.DataFrame) -> list[str]:
    """Add the column `cohort` to dated rows that have one, and return its title."""
    titles = [str(title) for title in others.columns if spelling_key(str(title)) == COHORT][:1]
    if not titles or DATE_FROM not in draft.values:
        return []
    typed = others[titles[0]]
    is_none = typed.map(is_missing) | typed.map(as_text).str.casefold().isin(_NO_COHORT)
    draft.values[COHORT] = as_codes(typed).mask(is_none, "")
    return titles


def _refuse_rows_by_species(draft: Draft, titles: Collection[str]) -> None:
    for title in titles:
        if re.search("species|espece|especie|taxon", spelling_key(title)):
            draft.findings.problem(
                draft.label,
                f"The column {title} splits the catches, so each part would be taken for a whole "
                "one. Add up the species of each catch in one row.",
            )


def _note_repeats(draft: Draft, table: Table, ignored: list[pd.Series]) -> None:
    alike = draft.values.filter([*table.identity, SURVEY, *DATES]).reset_index(drop=True)
    counts = draft.values[list(table.amounts)].reset_index(drop=True)
    is_copy = pd.Series(False, alike.index)
    if table.amounts:
        is_copy = pd.concat([alike, counts], axis=1).duplicated()
    draft.note(
        is_copy.set_axis(draft.values.index),
        "a row repeats an earlier one, counts and all, and both were kept. If they are the same "
        "people, remove one",
    )
    if apart := [str(text.name) for text in ignored if _distinct(alike, text) > _distinct(alike)]:
        draft.note(
            (alike.duplicated() & ~is_copy).set_axis(draft.values.index),
            f"only the counts and {name_some(apart)} tell a row from an earlier one, and both were "
            "kept. If they count the same people, remove one",
        )


def _says_when(title: str, text: pd.Series) -> bool:
    words = re.split(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])", title)
    # "Cases per year" is a measurement.
    if "per" not in words and not _WHEN.isdisjoint(map(spelling_key, words)):
        return True
    return all(_YEAR_OR_DATE.fullmatch(cell) for cell in text.unique() if cell)


def is_numeric(text: pd.Series) -> bool:
    """Return whether no cell has a letter, but for the e of an exponent."""
    return bool(text.str.fullmatch(r"[\d\W]*(\d[eE][-+]?\d+)?").all())


def _distinct(*columns: pd.Series | pd.DataFrame) -> int:
    """Return the number of different rows that columns make together."""
    together = pd.concat([pd.DataFrame(column) for column in columns], axis=1, ignore_index=True)
    return len(together.drop_duplicates())

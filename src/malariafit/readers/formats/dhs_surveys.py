"""Which survey each DHS record belongs to, and when. Each numbers its clusters from 1."""

import pandas as pd

from malariafit.tables.columns.dates import DATE_FROM, DATE_TO
from malariafit.tables.findings import name_some
from malariafit.tables.schema import Draft

_ADD_IDENTITY = "Add a column SurveyId that names each row's survey, or convert one at a time."
# Ethiopia, Nepal and Afghanistan record interviews in their own calendars.
_OTHER_CALENDARS = ("ET", "NP", "AF")


def name_surveys(draft: Draft, counted: pd.Series) -> pd.Series:
    """Return the survey of each person counted, and report signs that two were taken for one."""
    people = draft.values[counted]
    guessed = _by_code_and_year(people)
    if people["SurveyId"].isna().all():
        surveys = guessed
        _check_clusters(draft, people, surveys)
    else:
        surveys = people["SurveyId"]
        draft.flag(
            counted & draft.values["SurveyId"].isna(),
            "SurveyId is missing, though other rows have one. Name the survey of every row.",
        )
        # A survey has the same name with the column as without it, where that name is sound.
        pairs = set(zip(surveys, guessed, strict=True))
        if people["hv000"].notna().all() and len(pairs) == surveys.nunique() == guessed.nunique():
            surveys = guessed
    persons = people[["hhid", "hvidx"]].assign(survey=surveys).dropna()
    draft.flag(
        persons.duplicated().reindex(counted.index, fill_value=False),
        "person {hvidx} of household '{hhid}' has an earlier row. Remove the repeat. If they are "
        "of two surveys, add a column SurveyId.",
    )
    return surveys


def fieldwork_dates(draft: Draft, sites: pd.Series) -> pd.DataFrame:
    """Return the first and last month of each site's interviews, given each person's site."""
    people = draft.values.loc[sites.index]
    year, month = people["hv007"], pd.to_numeric(people["hv006"], errors="coerce")
    is_local = people["hv000"].str.upper().str.startswith(_OTHER_CALENDARS, na=False)
    is_dated = year.between(1980, 2099) & ~is_local
    has_month = month.isin(range(1, 13))
    for rows, message in [
        (is_local, "took no dates, as that country's surveys use its own calendar"),
        (is_dated & ~has_month, "no month (hv006) was given; took the whole year"),
    ]:
        if rows.any():
            draft.findings.note(draft.label, f"{message} ({name_some(sites[rows].unique(), 3)}).")
    if not is_dated.any():
        return pd.DataFrame(index=sites.unique())
    first, last = ((100 * year + month.where(has_month, end))[is_dated] for end in (1, 12))
    limits = {DATE_FROM: first.groupby(sites).min(), DATE_TO: last.groupby(sites).max()}
    return pd.DataFrame(limits).map(lambda code: f"{code // 100:.0f}-{code % 100:02.0f}")


def _by_code_and_year(people: pd.DataFrame) -> pd.Series:
    """Return hv000 with the first year of a run: fieldwork can cross a new year."""
    code, year = people["hv000"].fillna("DHS"), people["hv007"]
    seen = set(zip(code, year, strict=True))
    first_years: dict[tuple[str, float], str] = {}
    for survey, start in sorted(pair for pair in seen if pd.notna(pair[1])):
        first_years[survey, start] = first_years.get((survey, start - 1), f" {start:.0f}")
    return code + [first_years.get(pair, "") for pair in zip(code, year, strict=True)]


def _check_clusters(draft: Draft, people: pd.DataFrame, surveys: pd.Series) -> None:
    """Report clusters that were visited in several years. One visit takes a few days."""
    for survey, own in people.groupby(surveys):
        years = own.groupby("hv001")["hv007"]
        spans = years.max() - years.min()
        revisited = [f"{cluster:.0f}" for cluster in spans.index[spans > 0]]
        fault = f"{survey} has interviews of different years in cluster {name_some(revisited)}"
        if (spans > 1).any() or len(revisited) > max(2, len(spans) / 2):
            draft.findings.problem(
                draft.label, f"{fault}, so it holds several surveys. {_ADD_IDENTITY}"
            )
        elif revisited:
            draft.findings.note(
                draft.label,
                f"{fault}, which was taken for one visit over the new year. If it is two surveys: "
                f"{_ADD_IDENTITY}",
            )

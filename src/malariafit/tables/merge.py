"""Several sets of data as one. A name that two of them use is an error, never a merger."""

from collections.abc import Sequence

import pandas as pd

from malariafit.tables.cells import as_code
from malariafit.tables.columns.dates import DATES
from malariafit.tables.columns.design_effects import DESIGN_EFFECT
from malariafit.tables.data import (
    Data,
    Origin,
    in_usual_order,
    observed_tables,
    origins_of,
    site_names,
    with_notes,
    with_table,
    with_vague_sites,
)
from malariafit.tables.findings import Findings, name_some
from malariafit.tables.schema import COHORT, SURVEY

_KEEP_APART = "Rename it here, or leave it out if these are the same data."


def pool(parts: Sequence[Data]) -> Data:
    """Return the rows of all the parts, in order, with their origins, credit and notes."""
    if len(parts) == 1:
        return parts[0]
    parts = _with_every_site_listed([_at_its_own_sites(part) for part in parts])
    _refuse_clashes(parts)
    names = in_usual_order({name for part in parts for name in part})
    holders = {name: [part for part in parts if name in part] for name in names}
    notes = [note for part in parts for note in part.notes]
    simulated = [_title(part) for part in parts if part.simulated]
    if 0 < len(simulated) < len(parts):
        notes.append(f"{name_some(simulated)} is simulated, so the pooled data are labelled so.")
    return Data(
        {name: stacked([part[name] for part in found]) for name, found in holders.items()},
        name=" + ".join(map(_title, parts)),
        simulated=bool(simulated),
        credit=" ".join(f"{_title(part)}: {part.credit}" for part in parts if part.credit),
        notes=dict.fromkeys(notes),
        origins={
            name: [origin for part in found for origin in _origins(part, name)]
            for name, found in holders.items()
        },
    )


def stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the rows of several tables of a kind, of which only some may have a column."""
    table = pd.concat(frames)
    for name in table.columns:  # a column that describes sites may be text in only some
        if any(name in frame and frame[name].dtype == "str" for frame in frames):
            if table[name].dtype != "str":
                table[name] = table[name].map(as_code).astype("str")
            table[name] = table[name].fillna("")
    table = table.fillna({DESIGN_EFFECT: 1.0})
    blanks = {name: "" for name in (COHORT, SURVEY, *DATES) if name in table}
    return table[[*table.columns.drop(list(blanks)), *blanks]].fillna(blanks)


def _at_its_own_sites(part: Data) -> Data:
    """Name the sites in the rows that are for all of a part's, which other parts must not get."""
    for name in "interventions", "seasons":
        if name not in part or part[name]["site"].ne("").all() or not site_names(part):
            continue
        rows = part[name]
        common = rows[rows["site"] == ""]
        copies = [
            common[~_are_replaced(common, rows[rows["site"] == site])].assign(site=site)
            for site in site_names(part)
        ]
        named = pd.concat([rows.drop(index=common.index), *copies]).sort_index(kind="stable")
        note = f"{_title(part)}: took its {name} with no site to be of its own sites alone."
        origins = [origins_of(part, name)[row] for row in named.index]
        part = with_table(part, name, named, note, origins)
    return part


def _are_replaced(common: pd.DataFrame, own: pd.DataFrame) -> "pd.Series[bool]":
    """Return which common rows give way to a site's own: any seasons, or a date's treatment."""
    if "kind" not in common:
        return pd.Series(not own.empty, common.index)
    setting = list(common.columns.intersection(["date", "kind", "scenario", COHORT]))
    is_set = pd.MultiIndex.from_frame(common[setting]).isin(pd.MultiIndex.from_frame(own[setting]))
    return common["kind"].eq("treatment") & is_set


def _title(part: Data) -> str:
    return part.name or "the tables given"


def _origins(part: Data, table: str) -> list[Origin]:
    """Return the rows' origins, naming the part where a label alone would not."""
    return [
        Origin(label if label.split(",")[0] in part.name else f"{_title(part)}, {label}", row)
        for label, row in origins_of(part, table)
    ]


def _with_every_site_listed(parts: Sequence[Data]) -> Sequence[Data]:
    """Give vague priors to sites that no part lists, unless no part lists any."""
    listed = {site for part in parts if "sites" in part for site in part["sites"]["site"]}
    if not listed:
        return parts
    completed = []
    for part in parts:
        names = [] if "sites" in part else site_names(part)
        if described := [name for name in names if name in listed]:
            note = f"{_title(part)}: took the priors of {name_some(described)} from the other data."
            part = with_notes(part, note)
        completed.append(with_vague_sites(part, [name for name in names if name not in listed]))
    return completed


def _refuse_clashes(parts: Sequence[Data]) -> None:
    findings = Findings()
    owners: dict[tuple[str, str], int] = {}
    for number, part in enumerate(parts):
        reported: set[str] = set()
        # Patients and fertility may describe a site of another part, so they clash only in kind.
        claims = [
            *((table, "site", "observed") for table in observed_tables(part)),
            *((table, "site", table) for table in ("sites", "patients", "fertility", "seasons")),
            *(("sites", column, column) for column in ("study", "treatment_group")),
        ]
        for table, column, kind in (claim for claim in claims if claim[0] in part):
            clashes = []
            for origin, name in zip(_origins(part, table), part[table][column], strict=True):
                owner = owners.setdefault((kind, name), number)
                if owner != number and name not in reported and (name or table == "fertility"):
                    reported.add(name)
                    clashes.append((*origin, name, _title(parts[owner])))
            rows = pd.DataFrame(clashes, columns=["label", "row", "name", "other"])
            for label, faulty in rows.set_index("row").groupby("label"):
                findings.row_problems(str(label), faulty, _clash(table, column))
    findings.raise_problems()


def _clash(table: str, column: str) -> str:
    if table == "fertility":
        return "{other} already gives the fertility of these sites. Leave one schedule out."
    return f"{column} '{{name}}' is also in {{other}}. {_KEEP_APART}"

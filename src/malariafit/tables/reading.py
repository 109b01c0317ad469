"""From files and DataFrames to checked tables."""

from collections.abc import Iterable, Mapping

import pandas as pd

from malariafit.errors import DataError, one_of
from malariafit.tables.checking import check_references, check_sheet, finish
from malariafit.tables.data import Data, Origin
from malariafit.tables.definitions import TABLES
from malariafit.tables.exports import atlas
from malariafit.tables.findings import Findings
from malariafit.tables.schema import SIMULATED, Draft, Table
from malariafit.tables.sources import Collector, Source, TableSource, only_sheet


def read_as(
    sources: Iterable[Source],
    *,
    name: str,
    fractional: str = "error",
    credit: str = "",
    simulated: bool = False,
    notes: Iterable[str] = (),
) -> Data:
    """Return the tables in the sources, labelled, or raise one error with all their problems."""
    rounding, findings = rounds(fractional), Findings(list(notes))
    collector = Collector(findings)
    for source in sources:
        collector.add(source)
    drafts: dict[str, Draft] = {}
    for key, table in TABLES.items():
        if not (sheet := collector.sheets.get(key)):
            continue
        if key == "prevalence" and atlas.is_atlas_export(sheet):
            # The export's own sites would not cover those of any other table.
            is_alone = collector.sheets.keys() == {key}
            drafts |= atlas.check_atlas_export(
                sheet, findings, rounding=rounding, needs_sites=is_alone
            )
            credit = atlas.CREDIT
        elif draft := check_sheet(sheet, table, findings, rounding=rounding):
            drafts[key] = draft
    return _assemble(drafts, findings, name=name, credit=credit, simulated=simulated)


def read_atlas(source: TableSource, name: str, *, rounding: bool, upper_age: str) -> Data:
    """Return the sites and prevalence of what is known to be a Malaria Atlas Project export."""
    findings = Findings()
    sheet = only_sheet(source, findings)
    drafts = atlas.check_atlas_export(sheet, findings, rounding=rounding, upper_age=upper_age)
    return _assemble(drafts, findings, name=name, credit=atlas.CREDIT, simulated=False)


def read_other(source: TableSource, table: Table) -> tuple[pd.DataFrame, list[str], bool]:
    """Return a table that is not field data, its notes, and whether it is labelled simulated."""
    findings = Findings()
    draft = check_sheet(only_sheet(source, findings), table, findings, rounding=False)
    findings.raise_problems()
    if draft is None:
        raise DataError(f"Found no rows of {table.name}. Give a header row and data.")
    return finish(draft, table), findings.notes, is_simulated(draft)


def rounds(fractional: str) -> bool:
    """Return whether a policy for fractional counts is to round them."""
    return one_of("fractional", fractional, ("error", "round")) == "round"


def is_simulated(draft: Draft) -> bool:
    """Return whether any row says that it came from a model."""
    return bool(draft.values[SIMULATED.name].eq("true").any())


def _assemble(
    drafts: Mapping[str, Draft], findings: Findings, *, name: str, credit: str, simulated: bool
) -> Data:
    check_references(drafts)
    findings.raise_problems()
    if not drafts:
        summary = (
            f"Found no table with rows{f' in {name}' if name else ''}. Give CSV files or a "
            f"workbook with any of: {', '.join(TABLES)}."
        )
        raise DataError("\n  ".join([summary, *findings.notes]))
    return Data(
        {key: finish(draft, TABLES[key]) for key, draft in drafts.items()},
        name=name,
        simulated=simulated or any(map(is_simulated, drafts.values())),
        credit=credit,
        notes=findings.notes,
        origins={
            key: [Origin(draft.label, row) for row in draft.values.index]
            for key, draft in drafts.items()
        },
    )

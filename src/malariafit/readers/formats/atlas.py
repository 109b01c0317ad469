"""A file that is known to be an export of the Malaria Atlas Project."""

from malariafit.readers import atlas_layout
from malariafit.readers.formats.workbooks import export_sheet
from malariafit.readers.pipeline import assemble
from malariafit.readers.sources import TableSource
from malariafit.tables.data import Data
from malariafit.tables.findings import Findings


def read_atlas(source: TableSource, name: str, *, rounding: bool, upper_age: str, by: str) -> Data:
    """Return the sites and prevalence of what is known to be a Malaria Atlas Project export."""
    findings = Findings()
    sheet = export_sheet(source, findings, atlas_layout.is_atlas_export)
    found = atlas_layout.check_atlas_export(
        sheet, findings, rounding=rounding, upper_age=upper_age, by=by
    )
    drafts = {key: [draft] for key, draft in found.items()}
    return assemble(drafts, findings, name=name, credit=atlas_layout.CREDIT, simulated=False)

"""The files in which the DHS Program hands out person records: Stata, and the ZIP round it."""

import re
import shutil
import tempfile
import warnings
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import pandas as pd

from malariafit.errors import DataError
from malariafit.files import expanded
from malariafit.readers.formats.workbooks import export_sheet
from malariafit.readers.headers import find_header
from malariafit.readers.sheets import MAX_RECORDS_BYTES, Sheet, check_size, sheet_from_frame
from malariafit.readers.sources import TableSource
from malariafit.tables.findings import Findings, name_some
from malariafit.tables.schema import Table

_GET_STATA = "Download the household-member (PR) file as Stata, whose name is like ZZPR71DT.ZIP."
# Flat ASCII, SPSS and SAS.
_OTHER_FORMATS = (".dat", ".sav", ".sas7bdat", ".sd2")


def open_records(source: TableSource, layout: Table, findings: Findings) -> Sheet:
    """Return those columns of a survey's records that the layout names."""
    if not isinstance(source, pd.DataFrame):
        path = expanded(source)
        suffix = path.suffix.lower()
        if suffix == ".dta":
            return _stata(path, layout)
        if suffix == ".zip":
            with tempfile.TemporaryDirectory() as folder:
                return open_records(_unpack(path, Path(folder)), layout, findings)
        if suffix in _OTHER_FORMATS:
            raise DataError(f"{path.name} is neither Stata nor CSV. {_GET_STATA}")

    def columns_found(sheet: Sheet) -> int:
        return len(find_header(sheet.top, layout).columns)

    return export_sheet(source, findings, columns_found, only=layout)


def _unpack(path: Path, folder: Path) -> Path:
    """Copy the person records out of an archive, and return where they are."""
    try:
        with zipfile.ZipFile(path) as archive:
            member = _records_in(archive)
            check_size(member.file_size, MAX_RECORDS_BYTES, "bytes unpacked")
            target = folder / _file_name(member)
            with archive.open(member) as packed, target.open("wb") as unpacked:
                shutil.copyfileobj(packed, unpacked)
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    except OSError as error:
        raise DataError(f"{path} cannot be unpacked: {error.strerror or error}.") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise DataError(
            f"{path.name} cannot be unpacked ({error}). Unpack it yourself, or get it again."
        ) from None
    return target


def _file_name(member: zipfile.ZipInfo) -> str:
    return re.split(r"[/\\:]", member.filename)[-1]


def _records_in(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    # macOS adds a hidden twin of each file.
    files = [member for member in archive.infolist() if _file_name(member)[:1] not in ("", ".")]
    tables = [member for member in files if member.filename.lower().endswith((".dta", ".csv"))]
    persons = [member for member in tables if re.match(r"(?i)[a-z]{2}pr\d", _file_name(member))]
    chosen = persons or tables
    if len(chosen) == 1:
        return chosen[0]
    names = name_some(map(_file_name, chosen or files)) or "nothing"
    if chosen:
        raise DataError(f"It holds {names}. Unpack it, and convert one survey's PR file at a time.")
    raise DataError(f"It holds {names}, and no Stata or CSV file. {_GET_STATA}")


def _stata(path: Path, layout: Table) -> Sheet:
    try:
        check_size(path.stat().st_size, MAX_RECORDS_BYTES, "bytes")
        # pandas warns of accents in labels that are not read.
        with warnings.catch_warnings(action="ignore"):
            with pd.read_stata(path, iterator=True) as reader:
                variables = list(reader.variable_labels())
            found = find_header([variables], layout).columns
            names = [variables[position] for positions in found.values() for position in positions]
            frame = pd.read_stata(path, columns=names or variables[:1], convert_categoricals=False)
            # These are known by their labels, and all else by its codes.
            for position in (*found.get("hv024", ()), *found.get("SurveyId", ())):
                name = variables[position]
                with suppress(ValueError):  # Two codes share a label, so keep the codes.
                    frame[name] = pd.read_stata(path, columns=[name])[name]
    except DataError as error:
        raise DataError(f"{path.name}: {error}") from None
    except OSError as error:
        raise DataError(f"{path} cannot be opened: {error.strerror}.") from None
    except Exception as error:  # pandas raises almost anything on a damaged file.
        raise DataError(f"{path.name} is damaged, or not a Stata file. Get it again.") from error
    return sheet_from_frame(frame, path.stem, path.name)

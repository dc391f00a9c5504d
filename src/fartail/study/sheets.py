"""The cells of an Excel workbook, as text."""

import warnings
import zipfile
from pathlib import Path

from fartail.errors import InputError


def read_sheet(path: Path, most_bytes: int) -> list[list[str]] | None:
    """The one sheet that has numbers, or None if the file is no workbook."""
    try:
        with path.open("rb") as file:
            mark = file.read(4)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if mark == b"\xd0\xcf\x11\xe0":
        raise InputError("is an old or a protected Excel file. Save it as .xlsx or as CSV.")
    if mark != b"PK\x03\x04":
        return None
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > most_bytes:
                raise InputError(f"unpacks to more than the limit of {most_bytes:,} bytes.")
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # other programs write them wrongly
                rows = list(sheet.iter_rows(values_only=True))
                if any(isinstance(cell, int | float) for row in rows[:100] for cell in row):
                    sheets[sheet.title] = rows
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"is not a workbook that can be read ({error}). Save it as CSV.") from None
    if len(sheets) != 1:
        found = ", ".join(sheets) or "none"
        raise InputError(f"must have numbers on one sheet, and has them on: {found}.")
    return [
        ["" if cell is None else str(cell).strip() for cell in row] for row in sheets.popitem()[1]
    ]

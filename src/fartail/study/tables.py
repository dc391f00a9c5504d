"""Tables as people save them, and as spreadsheets can safely open them."""

import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fartail.errors import InputError
from fartail.files import read_text, write_whole
from fartail.models.command.numbers import parse_number
from fartail.validation import suggest

MOST_BYTES = 200_000_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Table:
    """`rows` are the cells under the header, by line number. Names match in any case."""

    names: list[str]
    rows: dict[int, list[str]]
    decimal_commas: bool

    def has(self, name: str) -> bool:
        return _key(name) in map(_key, self.names)

    def text(self, name: str) -> dict[int, str]:
        found = [i for i, own in enumerate(self.names) if own == name]
        found = found or [i for i, own in enumerate(self.names) if _key(own) == _key(name)]
        if len(found) != 1:
            if found:
                raise InputError(f'has two columns named "{name}". Rename one.')
            raise InputError(f'has no column named "{name}". {suggest(name, self.names)}')
        return {
            line: row[found[0]] if found[0] < len(row) else "" for line, row in self.rows.items()
        }

    def numbers(self, name: str, *, blanks: bool = False) -> list[float | None]:
        values = []
        for line, cell in self.text(name).items():
            spelled = cell.replace("\u2212", "-")
            if self.decimal_commas and "." not in spelled:
                spelled = spelled.replace(",", ".")
            elif self.decimal_commas and re.fullmatch(r"[+-]?[1-9]\d{0,2}\.\d{3}", spelled):
                raise InputError(
                    f'line {line}, column {name}: "{cell}" is ambiguous in a table with decimal '
                    "commas. Save the numbers without thousands separators."
                )
            if (value := parse_number(spelled)) is None and (cell or not blanks):
                raise InputError(f'line {line}, column {name}: "{cell}" is not a plain number.')
            values.append(value)
        return values


def read_table(path: Path, wanted: Sequence[str]) -> Table:
    """The header is the first row that has most of the `wanted` names; rows above it are titles."""
    text = read_text(path, MOST_BYTES, legacy=True)
    keys = set(map(_key, wanted))
    lines = text.split("\n")
    hits, start, delimiter = max(
        (len(keys & set(map(_key, _cells([line], delimiter)[0]))), -index, delimiter)
        for index, line in enumerate(lines[:50])
        for delimiter in (",", ";", "\t", "|", " ")
    )
    if not hits:
        raise InputError(f"has no header row. It needs the columns {', '.join(wanted)}.")
    names, *body = _cells(lines[-start:], delimiter)
    rows = {line: row for line, row in enumerate(body, 2 - start) if any(row)}
    for line, row in rows.items():
        if any(row[len(names) :]):
            raise InputError(f"line {line} has {len(row)} cells under a header of {len(names)}.")
    commas = any(
        re.fullmatch(r"\S?\d*,\d+([eE][+-]?\d+)?", cell) for row in rows.values() for cell in row
    )
    return Table([name.removeprefix("'") for name in names], rows, commas and delimiter != ",")


def write_table(rows: Iterable[Sequence[object]], path: Path | None) -> None:
    """CSV, to standard output without a `path`. Text never becomes a spreadsheet formula."""
    file = sys.stdout if path is None else io.StringIO()
    csv.writer(file, lineterminator="\n").writerows(
        [
            f"'{c}" if isinstance(c, str) and c.lstrip(" ").startswith(_FORMULA_STARTS) else c
            for c in row
        ]
        for row in rows
    )
    if path is not None and isinstance(file, io.StringIO):
        write_whole(path, file.getvalue().encode())


def _cells(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter == " ":
        return [line.split() for line in lines]
    try:
        rows = csv.reader(
            [f"{line}\n" for line in lines], delimiter=delimiter, skipinitialspace=True
        )
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise InputError(f"is not a table: {error}.") from None


def _key(name: str) -> str:
    return name.strip().removeprefix("'").casefold()

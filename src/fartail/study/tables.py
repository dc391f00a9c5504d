"""Tables as people save them, and as spreadsheets can safely open them."""

import contextlib
import csv
import io
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

from fartail.errors import InputError
from fartail.files import read_text, write_whole
from fartail.models.reading.numbers import parse_number
from fartail.study.sheets import read_sheet
from fartail.validation import suggest

MOST_BYTES = 200_000_000
_HEAD = 60
_DECIMAL_COMMA = re.compile(r"\S?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SUMMARY = re.compile(
    r"((grand |sub)?total|sum|summe|mean|average|mittelwert|median|m(in|ax)(imum)?"
    r"|(st(an)?d(ard)?|st)\.? ?(dev(iation)?)?)[:.]?",
    re.IGNORECASE,
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Table:
    """`rows` are the cells under the header, by line number. Names match in any case."""

    names: list[str]
    rows: dict[int, list[str]]
    decimal_commas: bool

    def has(self, name: str) -> bool:
        return name_key(name) in map(name_key, self.names)

    def is_numeric(self, name: str) -> bool:
        """Whether most of the column's first cells are numbers."""
        column = self.names.index(name)
        cells = (row[column] for row in self.rows.values() if row[column:] and row[column])
        first = list(islice(cells, 20))
        return 2 * sum(map(_is_number, first)) > len(first)

    def text(self, name: str) -> dict[int, str]:
        found = [i for i, own in enumerate(self.names) if own == name]
        found = found or [i for i, own in enumerate(self.names) if name_key(own) == name_key(name)]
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


def read_table(path: Path, wanted: Sequence[str] = ()) -> Table:
    """The header is the first row that has most of the `wanted` names, or without those, the row
    of words that has most numbers under it. Rows above it are titles."""
    if (sheet := read_sheet(path, MOST_BYTES)) is not None:
        heads = {"": sheet[:_HEAD]}
    else:
        lines = read_text(path, MOST_BYTES, legacy=True).split("\n")
        heads = {mark: [_cells([line], mark)[0] for line in lines[:_HEAD]] for mark in ",;\t| "}
    keys = set(map(name_key, wanted))
    merit, start, _, delimiter = max(
        (
            len(keys & set(map(name_key, row))) if keys else _heading_merit(row, head[index + 1 :]),
            -index,
            -rank,
            mark,
        )
        for rank, (mark, head) in enumerate(heads.items())
        for index, row in enumerate(head or [[]])
    )
    if not merit:
        if wanted:
            with contextlib.suppress(InputError):
                return read_table(path)  # whose own names are then offered
        needs = f"the columns {', '.join(wanted)}" if wanted else "names above its numbers"
        raise InputError(f"has no header row. It needs {needs}.")
    # Of two full rows of words, the second holds units, and is then named as no number.
    above = heads[delimiter][-start - 1] if start else []
    if not keys and len(above) == len(heads[delimiter][-start]) > 1 and all(above):
        start += not any(map(_is_number, above))
    names, *body = _cells(lines[-start:], delimiter) if sheet is None else sheet[-start:]
    rows = {line: row for line, row in enumerate(body, 2 - start) if any(row)}
    for line, row in rows.items():
        if any(row[len(names) :]):
            raise InputError(f"line {line} has {len(row)} cells under a header of {len(names)}.")
    for line, row in list(rows.items())[-6:]:
        if label := next(filter(_SUMMARY.fullmatch, row[:2]), None):
            raise InputError(f'line {line} is a summary ("{label}"), not data. Remove it.')
    commas = delimiter != "," and [
        cell
        for row in rows.values()
        for cell in row
        if "," in cell and _DECIMAL_COMMA.fullmatch(cell)
    ]
    if commas and delimiter != ";" and all(map(_THOUSANDS.fullmatch, commas)):
        raise InputError(
            f'has "{commas[0]}", whose comma may mark decimals or thousands. Use a decimal point.'
        )
    return Table([name.removeprefix("'") for name in names], rows, bool(commas))


def _is_number(cell: str) -> bool:
    return parse_number(cell.replace(",", ".").replace("\u2212", "-")) is not None


def _heading_merit(row: list[str], under: list[list[str]]) -> int:
    """The numbers in the next few rows that fit under it, up to another row of words."""
    if not any(row) or any(map(_is_number, row)):
        return 0
    width = max(index for index, cell in enumerate(row) if cell) + 1
    filled = (cells for cells in under if any(cells))
    under = list(takewhile(lambda cells: any(map(_is_number, cells)), filled))[:8]
    return sum(sum(map(_is_number, cells)) for cells in under if not any(cells[width:]))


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
        return [line.removeprefix("#").split() for line in lines]
    try:
        rows = csv.reader(
            [f"{line}\n" for line in lines], delimiter=delimiter, skipinitialspace=True
        )
        return [[cell.strip() for cell in row] for row in rows]
    except csv.Error as error:
        raise InputError(f"is not a table: {error}.") from None


def name_key(name: str) -> str:
    return name.strip().removeprefix("'").casefold()

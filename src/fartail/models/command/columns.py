"""Reads one column of a table that a solver wrote. An irregular row is refused, never skipped."""

import csv
import re
from collections import Counter

from fartail.models.command.numbers import parse_number

# Fixed-width columns run together where a minus sign takes the last blank.
_BLANKS = re.compile(r"\s+|(?<=\d)(?=-\d*\.\d)")
_UNIT = re.compile(r"\s*(?:\[[^\]]*\]|(?<=\s)\([^)]*\))")
_STARTS_A_ROW = re.compile(r"[\s,;\"]*[+-]?\.?\d")


class UnreadableError(Exception):
    """The run's output holds no usable number."""


def read_column(text: str, column: int | str, source: str) -> list[float]:
    if re.search(r"\d,\d+(?:[eE][+-]?\d+)?(?:;|\t| +[-\d]+,\d)", text):
        raise UnreadableError(f"{source} has decimal commas. Run the solver with LC_ALL=C.")
    lines = text.split("\n")
    if isinstance(column, str):
        index, width, rows = _under_heading(lines, column, source)
    else:
        index, (width, rows) = int(column) - 1, _numbers_only(lines, int(column))
    if not rows:
        raise UnreadableError(f"{source} has no rows of numbers with column {column}.")
    values = []
    for number in rows:
        cells = _cells(lines[number])
        extra = any(parse_number(cell) is not None for cell in cells[width:])
        value = parse_number(cells[index]) if len(cells) >= width and not extra else None
        if value is None:
            raise UnreadableError(
                f'Line {number + 1} of {source}, "{lines[number].strip()[:60]}", does not fit a '
                f"table of {width} columns with a number in column {column}."
            )
        values.append(value)
    return values


def _cells(line: str) -> list[str]:
    for delimiter in ",;":
        if delimiter in line:
            return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
    return _BLANKS.split(line.strip())


def _headings(line: str) -> list[str]:
    line = _UNIT.sub("", line).strip(" ").lstrip("#")
    cells = line.strip().split("\t") if "\t" in line.strip() else _cells(line)
    return [cell.strip("\"' ") for cell in (cells if cells[-1] else cells[:-1])]


def _under_heading(lines: list[str], name: str, source: str) -> tuple[int, int, list[int]]:
    """A table ends at a line of other words, and goes on if its heading is repeated."""
    name, header = _UNIT.sub("", name), list[str]()
    rows, inside, started = [], False, False
    for number, line in enumerate(lines):
        if _STARTS_A_ROW.match(line):
            started = True
            rows += [number] * inside
        elif name in (names := _headings(line)):
            rows = rows if names == header else []
            header, inside, started = names, True, False
        elif started and re.search(r"[^\W\d]", line):
            inside = inside and line.lstrip().startswith("#") and len(names) != len(header)
    if not header:
        raise UnreadableError(f'{source} has no column headed "{name}".')
    return header.index(name), len(header), rows


def _numbers_only(lines: list[str], column: int) -> tuple[int, list[int]]:
    """The lines with as many numbers as most have, and those that directly follow one."""
    widths = {}
    for number, line in enumerate(lines):
        cells = _cells(line.rstrip(" \t,;")) if _STARTS_A_ROW.match(line) else []
        if len(cells) >= column and all(parse_number(cell) is not None for cell in cells if cell):
            widths[number] = len(cells)
    if not widths:
        return 0, []
    width, rows = Counter(widths.values()).most_common(1)[0][0], list[int]()
    for number, line in enumerate(lines):
        follows = rows[-1:] == [number - 1] and _STARTS_A_ROW.match(line)
        if widths.get(number) == width or follows:
            rows.append(number)
    return width, rows

"""Signs that a column's numbers, though each was read well, are not all that they seem."""

import re

from fartail.models.reading import vocabulary
from fartail.models.reading.findings import Entry, Findings
from fartail.models.reading.lines import Kind, Line
from fartail.models.reading.reading import UnreadableError

# NumPy and pandas leave rows out, and MATLAB and Octave print a wide matrix in parts.
_ELLIPSIS = re.compile(r"\s*+(?:(?:\.{2,4}+|[\u2026\u22ee]),?(?:\s++|$))++")
_SOME_COLUMNS = re.compile(r"\s*+Columns? (\d+)(?: (?:through|and) \d+)?:?\s*")


def check_distortions(entries: list[Entry], lines: list[Line], findings: Findings) -> None:
    first, last = entries[0].number, entries[-1].number
    between = [
        line for line in lines if first < line.number < last and line.kind is not Kind.NUMBERS
    ]
    for line in between:
        if _ELLIPSIS.fullmatch(line.text):
            findings.note(
                "elided",
                f"The table in {findings.source} has {line} in place of some rows, so the value "
                "is from the others. Have the solver print them all.",
            )
        elif (part := _SOME_COLUMNS.fullmatch(line.text)) and part[1] != "1":
            raise UnreadableError(
                f"At line {line.number} of {findings.source}, {line}, other columns start. The "
                "column may be counted from there or from the first. Set `after` to pick a part."
            )
    if entries[1:]:
        by_number = {line.number: line for line in lines if first <= line.number <= last}
        _check_units(entries, by_number, findings)
        _check_stray(entries, by_number, findings)


def _check_units(entries: list[Entry], lines: dict[int, Line], findings: Findings) -> None:
    units: dict[str, Line] = {}
    for entry in entries:
        line = lines.get(entry.number)
        if line is not None and line.kind is Kind.MIXED and line.cells.count(entry.spelling) == 1:
            for cell in line.cells[line.cells.index(entry.spelling) + 1 :][:1]:
                if findings.parse(cell) is None and vocabulary.UNIT.fullmatch(cell):
                    units.setdefault(cell, line)
    if len(units.keys() - vocabulary.DASHES) > 1:
        one, other, *_ = (line for unit, line in units.items() if unit not in vocabulary.DASHES)
        findings.note(
            "units",
            f"In {findings.source}, {one} and {other} seem to be in different units. Nothing was "
            "converted. Have the solver print one unit.",
        )


def _check_stray(entries: list[Entry], lines: dict[int, Line], findings: Findings) -> None:
    """A lone line of whole numbers under a table of decimals may be a date, or a count."""
    last, above = lines.get(entries[-1].number), lines.get(entries[-1].number - 1)
    if last is None or above is None or not above.is_empty or "." in last.text:
        return
    is_one_block = entries[-2].number - entries[0].number == len(entries) - 2
    if is_one_block and all("." in entry.spelling for entry in entries[:-1]):
        findings.note(
            "stray",
            f"In {findings.source}, {last} was read as a row, though it stands apart and is unlike "
            "the others. If it is none, use a pattern.",
        )

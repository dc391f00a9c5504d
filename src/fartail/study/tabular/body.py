"""The rows under a heading, without the units, rules, comments and headings that are among them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from fartail.errors import InputError
from fartail.study.tabular.cells import is_missing, is_number, numeral
from fartail.study.tabular.layout import Layout, is_rule
from fartail.study.tabular.splitting import Rows, align, usual_width
from fartail.study.tabular.units import same_unit, split_heading, unit_in

RULE = "a rule"
_COMMENT = re.compile(r"#(?!\d)|//|%(\s|$)|!\s")


@dataclass(frozen=True)
class Body:
    """`units` are by column. `aside` says what each other line is, and `remarks` has their words.
    `unsure` has the lines whose cells may have slipped, each with the first such column."""

    rows: Rows
    units: dict[int, str]
    aside: dict[int, str]
    remarks: Rows
    unsure: dict[int, int]


def body_of(rows: Rows, found: Layout, lines: Sequence[str]) -> Body:
    """It takes `rows` over, since they may be too many to copy."""
    heading = rows.pop(found.line, None) if found.names else None
    aside = {line: "above the table" for line in rows if line <= found.line}
    units = {i: unit for i, name in enumerate(found.names) if (unit := split_heading(name)[1])}
    marked = [
        line
        for line, row in rows.items()
        if line > found.line and _COMMENT.match(row[0]) and not is_missing(row[0])
    ]
    comments = set(marked) if found.delimiter == " " or 2 * len(marked) < len(rows) else set()
    # Units are looked for only under a heading: elsewhere "m" or "s" is a label.
    under_heading = heading is not None
    for line, row in rows.items():
        if line in aside:
            continue
        if row == heading or (
            heading
            and row[0][:2].lower() == heading[0][:2].lower()
            and _is_again(row, heading, line)
        ):
            aside[line], under_heading = "the heading again", True
        elif is_rule(row):
            aside[line] = RULE
        elif under_heading and (given := _units(row, found)) is not None:
            aside[line] = "units"
            for column, unit in given.items():
                if not same_unit(units.setdefault(column, unit), unit):
                    raise InputError(
                        f"line {line} gives {unit} for a column in {units[column]}. Convert the "
                        "values to one unit."
                    )
        elif line in comments:
            aside[line] = "a comment"
        else:
            under_heading = False
    remarks = {line: rows.pop(line) for line in aside}
    width = len(found.names) or usual_width(rows.values())
    unsure = align(rows, lines, width) if found.delimiter == " " else {}
    if found.delimiter:
        _require_width(rows, width, found)
    return Body(rows, units, aside, remarks, unsure)


def _is_again(row: list[str], heading: list[str], line: int) -> bool:
    """Whether it is the heading in another case. One with other units is refused."""
    own, first = ([split_heading(cell) for cell in cells if cell] for cells in (row, heading))
    if [name.casefold() for name, _ in own] != [name.casefold() for name, _ in first]:
        return False
    if not all(same_unit(a[1], b[1]) for a, b in zip(own, first, strict=True)):
        raise InputError(f"line {line} is the heading again, in other units. Convert the values.")
    return True


def _units(row: list[str], found: Layout) -> dict[int, str] | None:
    """By column, if it is a row of units. Its first cell may be a label for them."""
    if found.delimiter == " " and row[0] == "#":
        row = row[1:]
    units = [unit_in(cell) for cell in row]
    if any(map(numeral, row)) or None in units[1:]:
        return None
    if not any(units) and (units[0] is None or row == ["-"]):
        return None
    if units[0] is None and re.search(r"\d", row[0]):
        return None
    if found.delimiter == " " and len(row) != len(found.names):
        return {}
    return {column: unit for column, unit in enumerate(units) if unit}


def _require_width(rows: Rows, width: int, found: Layout) -> None:
    """Remarks may stand beside a table, after an empty column."""
    usual = usual_width(rows.values())
    for line, row in rows.items():
        if len(row) <= width:
            continue
        slipped = found.delimiter == "," and len(row) > usual >= width and _has_cut_number(row)
        if (row[width] and any(map(is_number, row))) or slipped:
            advice = {
                ",": " If a number has a comma in it, put it in quotes, or use a decimal point.",
                " ": " Put commas or tabs between the columns.",
            }.get(found.delimiter, " Give each column a heading.")
            kind = "under a header of" if found.names else "where most have"
            raise InputError(f"line {line} has {len(row)} cells {kind} {width}.{advice}")


def _has_cut_number(row: list[str]) -> bool:
    return any(
        re.fullmatch(r"-?\d{1,3},\d{3}(\.\d+)?", f"{left},{right}")
        for left, right in pairwise(row[1:])
    )

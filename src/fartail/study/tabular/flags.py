"""Columns beside the values that mark some of them as bounds: run-outs, or "<" and ">"."""

from collections.abc import Mapping
from statistics import median

from fartail.errors import InputError
from fartail.study.tables import Table
from fartail.study.tabular import words
from fartail.study.tabular.cells import AT_LEAST, SIGNS, is_missing, is_number
from fartail.study.tabular.labels import is_counter

_WAY_OUT = (
    'Write a bound in the value\'s own cell, as ">500" or "<0.1", and delete or rename that column.'
)
_CODES = {"0", "1", "2", "0.0", "1.0", "f", "s", "c", "r", "true", "false"}


def flagged(
    table: Table,
    column: int,
    lines: list[int],
    values: Mapping[int, float],
    bounds: Mapping[int, str],
) -> dict[int, str]:
    """The kind of bound on each of the `lines` that another column marks. `bounds` are those that
    the values' own cells mark."""
    width = max(len(table.rows[line]) for line in lines)
    names = table.names + [""] * width
    columns = {
        i: {line: cells[line] for line in lines} for i in range(width) for cells in [table.cells(i)]
    }
    measures = [i for i, cells in columns.items() if i == column or _is_measure(cells)]
    lives = [i for i in measures if words.LIFE.search(names[i])]
    found: dict[int, str] = {}
    for other, cells in columns.items():
        if (other in measures and not words.RUN_OUT.search(names[other])) or other == column:
            continue
        place = f"column {names[other] or other + 1}"
        if signs := {line: SIGNS[cell] for line, cell in cells.items() if cell in SIGNS}:
            beside = [i for i in (other + 1, other - 1) if i in measures]
            if column in beside[1:]:
                raise _unclear(min(signs), place, cells, "may belong to the value on either side")
            found |= signs if column in beside else {}
            continue
        # A bound that its own cell gives needs no reading of the remark beside it.
        unmarked = {line: cell for line, cell in cells.items() if line not in bounds}
        marked = _run_outs(names[other], unmarked, values, column in lives, place)
        if not marked:
            continue
        nearest = max((i for i in measures if i < other), default=measures[0])
        if lives != [column] and (nearest != column or (lives and column not in lives)):
            raise _unclear(marked[0], place, cells, "marks a run-out, perhaps of another column")
        if empty := [line for line in marked if line not in values]:
            raise _unclear(empty[0], place, cells, "marks a run-out that has no value")
        found |= dict.fromkeys(marked, AT_LEAST)
    return {line: kind for line, kind in found.items() if line in values}


def _is_measure(cells: dict[int, str]) -> bool:
    filled = [cell for cell in cells.values() if not is_missing(cell)]
    numeric = 2 * sum(map(is_number, filled)) > len(filled)
    return numeric and not set(filled) <= _CODES and not is_counter(filled)


def _run_outs(
    name: str, cells: dict[int, str], values: Mapping[int, float], life: bool, place: str
) -> list[int]:
    yes = {line for line, cell in cells.items() if words.YES.fullmatch(cell)}
    no = {line for line, cell in cells.items() if words.NO.fullmatch(cell) and line in values}
    binary = all(line in yes or line in no for line in cells if line in values)
    said = {line for line, cell in cells.items() if words.RUN_OUT.fullmatch(cell.strip("()[]*. "))}
    for line, cell in cells.items():
        vague = words.RUN_OUT.search(cell) or words.CUT_SHORT.search(cell)
        if line not in said and vague and (line in values or words.RUN_OUT.search(cell)):
            raise _unclear(line, place, cells, "may mean that the value is only a bound")
        spoilt = words.SPOILT.search(cell) or (line in yes and words.SPOILT.search(name))
        if line in values and (spoilt or (cell and line in no and words.VALIDITY.search(name))):
            raise InputError(
                f'line {line}, {place}: "{cell}" says that the test does not count. Delete the '
                "line, or that remark."
            )
    if words.RUN_OUT.search(name) or words.CENSORING.search(name) or words.CUT_SHORT.search(name):
        if _is_measure(cells) and all(line in values for line in cells if cells[line]):
            return []  # a shaft's run-out is a length
        known = {*yes, *no, *said}
        for line in (n for n, c in cells.items() if c and n not in known):
            if not words.BROKE.fullmatch(cells[line]):
                raise _unclear(line, place, cells, "is neither yes nor no")
        # "Censored" does not say on which side, and some programs write 1 for "not censored".
        vague_name = words.CENSORING.search(name) or not words.RUN_OUT.search(name)
        if yes and vague_name and not _are_higher(yes, no, values):
            raise _unclear(min(yes), place, cells, "does not say on which side the true value lies")
        return sorted({*yes, *said})
    if said:
        # "RO" and "DNF" may be initials or a batch, unless the rest of the column fits.
        rest = {cell for line, cell in cells.items() if line not in said and not is_missing(cell)}
        if not life and len(cells[min(said)]) < 4 and not all(map(words.BROKE.search, rest)):
            raise _unclear(min(said), place, cells, "may mean a run-out")
        return sorted(said)
    if words.BROKE.search(name) and binary and yes and no:
        if not life or not _are_higher(no, yes, values):
            raise _unclear(min(no), place, cells, "may mean a run-out")
        return sorted(no)
    _require_no_code(name, {n: c for n, c in cells.items() if n in values}, values, life, place)
    return []


def _require_no_code(
    name: str, cells: dict[int, str], values: Mapping[int, float], life: bool, place: str
) -> None:
    """A mark in any language shows itself by standing only beside the greatest values."""
    kinds = {cell.casefold() for cell in cells.values()}
    if len(kinds) < 2:
        return
    greatest = max(values[line] for line in cells)
    top = [line for line in cells if values[line] == greatest]
    alike = [line for line, cell in cells.items() if cell == cells[top[0]]]
    rare = bool(cells[top[0]]) and len(kinds) == 2 and not words.BROKE.search(cells[top[0]])
    symbol = rare and not cells[top[0]].isalnum() and len(cells[top[0]]) == 1
    if alike == top and (top[1:] or (life and rare) or symbol):
        raise _unclear(
            top[0], place, cells, "stands only beside the greatest value, as a run-out's mark would"
        )
    coded = kinds - {""} <= _CODES | {"*", "+", "x"} and len(kinds) <= 3
    if (coded and (words.STATE.search(name) or (life and not name))) or (
        life and words.STATE.search(name) and not all(map(words.BROKE.search, kinds - {""}))
    ):
        line = next(line for line in (*top, *cells) if cells[line])
        raise _unclear(line, place, cells, "may be a code for failures and run-outs")


def _are_higher(lines: set[int], others: set[int], values: Mapping[int, float]) -> bool:
    own, rest = ([values[line] for line in some if line in values] for some in (lines, others))
    return bool(own) and bool(rest) and median(own) > median(rest)


def _unclear(line: int, place: str, cells: dict[int, str], doubt: str) -> InputError:
    return InputError(f'line {line}, {place}: "{cells[line]}" {doubt}. {_WAY_OUT}')

"""Numbers that stand among a column's results, and still cannot be taken as they are."""

import math
import re
from collections.abc import Collection

from fartail.errors import InputError
from fartail.study.tables import Table
from fartail.study.tabular import words
from fartail.study.tabular.cells import AT_LEAST, Cell
from fartail.study.tabular.labels import Labels, mentions_summary
from fartail.study.tabular.units import is_unit, same_unit

_PLACEHOLDER = re.compile(r"(-9{2,}|9{3,})([.,][09]*)?")


def require_in_place(table: Table, index: int, name: str, kept: Collection[int]) -> None:
    for line, first in table.body.unsure.items():
        row = table.rows[line]
        lost = not row[index:] and not any(map(mentions_summary, row))
        if first <= index and (line in kept or lost):
            raise InputError(
                f"line {line} has too few cells to tell which is under {name}. Write "
                '"n/a" in the empty ones.'
            )
    for (line, column), how in table.sheet.withdrawn.items():
        if line in kept and column in (index, None):
            raise InputError(
                f"line {line} is {how}. Delete it if it does not count, or else show it plainly."
            )


def require_results(
    texts: dict[int, str], name: str, kept: dict[int, float], bounds: dict[int, str], labels: Labels
) -> None:
    """None may be a code for no value, or a limit that is written as a bound with no label."""
    ordinary = [v for n, v in kept.items() if not (n in bounds or _PLACEHOLDER.fullmatch(texts[n]))]
    low, high = min(ordinary, default=-math.inf), max(ordinary, default=math.inf)
    ends = (min(kept), max(kept))
    for line, value in kept.items():
        place = f'line {line}, column {name}: "{texts[line]}"'
        if not math.isfinite(value):
            raise InputError(f"{place} is too large a number. Correct it.")
        if not 2 * low - high <= value <= 2 * high - low and _PLACEHOLDER.fullmatch(texts[line]):
            raise InputError(
                f'{place} looks like a code for no value. Write "n/a", or for a result, {value:e}.'
            )
        met_by_all = value < low if bounds.get(line) == AT_LEAST else value > high
        if line in bounds and met_by_all and line in ends and not labels.is_naming:
            raise InputError(
                f"{place} may be a limit that the results must meet. Delete it, or if it is a "
                "result, move it in among the others."
            )


def require_no_run_outs(table: Table, kept: dict[int, float]) -> None:
    """For a column with no bounds: a note may speak of run-outs that no cell marks."""
    notes = table.body.remarks | {n: row for n, row in table.rows.items() if n not in kept}
    greatest = max(kept.values())
    capped = list(kept.values()).count(greatest) > 1 or float(f"{greatest:.1e}") == greatest
    starred = any("*" in cell for line in kept for cell in table.rows[line])
    for line, row in notes.items():
        if (capped or starred or min(kept) < line < max(kept)) and words.RUN_OUT.search(
            " ".join(row)
        ):
            raise InputError(
                f"line {line} speaks of run-outs, but no value is marked as one. Write each as "
                f'">{greatest:g}", or else delete that line.'
            )


def one_unit(table: Table, index: int, name: str, cells: dict[int, Cell]) -> str:
    """The column's unit, from its heading, its cells or a column of units beside it."""
    units = {line: cell.unit for line, cell in cells.items()}
    for other in (index + 1, index - 1)[: 1 + bool(index)]:
        beside = table.cells(other)
        titled = any(map(words.UNITS.fullmatch, table.names[other : other + 1]))
        spelled = all(is_unit(beside[line]) and beside[line][1:] for line in cells)
        if (titled or spelled) and (other > index or not table.holds_numbers(max(other - 1, 0))):
            units = {line: units[line] or beside[line] for line in cells}
    first = table.unit(index) or units[min(units)]
    for line, unit in units.items():
        if not same_unit(unit, first) or (unit and not first):
            others = f"in {first}" if first else "given with no unit"
            raise InputError(
                f"line {line}, column {name}: the value is in {unit}, but others are {others}. "
                "Give them all in one unit."
            )
    return first

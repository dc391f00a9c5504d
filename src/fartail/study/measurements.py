"""A column of test results, from a laboratory's table."""

import re
from dataclasses import dataclass
from pathlib import Path

from fartail.errors import InputError
from fartail.study.tables import Table, not_a_number, open_table
from fartail.study.tabular import pitfalls, words
from fartail.study.tabular.account import Account
from fartail.study.tabular.body import RULE
from fartail.study.tabular.cells import (
    AT_LEAST,
    AT_MOST,
    EITHER_MARK,
    Cell,
    is_missing,
    is_number,
    last_place,
    read_column,
    unwrap,
)
from fartail.study.tabular.flags import flagged
from fartail.study.tabular.labels import Labels, is_counter, mentions_summary
from fartail.study.tabular.readings import Readings
from fartail.study.tabular.summaries import sift_by_labels
from fartail.study.tabular.unlabelled import sift_by_values
from fartail.validation import listing

# A solver's "1.5-120" lacks its E. In a laboratory's table, "350.5-360" is a range.
_RANGE = re.compile(r"[\d.]\d[.\d]*[+-]\d|\.\d*[+-]\d{1,2}$")
_QUOTED = 40
_WAY_OUT = ' Correct it, or write "n/a" for no value, or a bound as ">500".'


@dataclass(frozen=True)
class Measurements:
    """`at_least` and `at_most` are the bounds of censored values. `account` says in short
    sentences which lines were used, which were censored, and which were left out."""

    values: list[float]
    at_least: list[float]
    at_most: list[float]
    account: tuple[str, ...]


def read_measurements(
    path: Path, column: str | int | None = None, sheet: str | None = None
) -> Measurements:
    """`column` is a heading, a number counted from 1, or None if only one column can be meant.

    For example, `read_measurements(Path("tests.xlsx"), "yield", sheet="Batch 2")`.
    """
    counted = isinstance(column, int) and not isinstance(column, bool) and column > 0
    if not (counted or column is None or isinstance(column, str)):
        raise InputError(f"column must be a heading or a number counted from 1, not {column!r}.")
    wanted = [column] if isinstance(column, str) else []
    table = open_table(path, wanted, sheet, several=isinstance(column, int) and column > 1)
    index = _index(table, column)
    heading = table.names[index] if index < len(table.names) else ""
    name, texts = heading or str(index + 1), table.cells(index)
    cells = {line: cell for line, text in texts.items() if (cell := _cell(text))}
    values = read_column({line: cell.numeral for line, cell in cells.items()}, name, table.marks)
    readings = _sifted(table, index, heading, cells, values)
    kept, labels = {line: values[line] for line in readings.kept()}, readings.labels
    left_out = table.body.aside | readings.left_out
    account = Account(heading, index, table.sheet.name, left_out, readings.remarks)
    blanks = _account_for_words(table, index, name, kept, labels, account)
    if not kept:
        raise InputError(f"column {name} has no numbers under it. Values must run down a column.")
    bounds = {line: cells[line].bound for line in kept if cells[line].bound}
    pitfalls.require_in_place(table, index, name, kept)
    pitfalls.require_results(texts, name, kept, bounds, labels)
    bounds = flagged(table, index, sorted([*kept, *blanks]), kept, bounds) | bounds
    if AT_LEAST not in bounds.values():
        pitfalls.require_no_run_outs(table, kept)
    account.unit = pitfalls.one_unit(table, index, name, {line: cells[line] for line in kept})
    if all(EITHER_MARK.fullmatch(cells[line].numeral) for line in kept) and table.marks != ".":
        account.example = f'"{texts[min(kept)]}" was read as {kept[min(kept)]:g}.'
    exact, at_least, at_most = (
        [value for line, value in kept.items() if bounds.get(line, "") == kind]
        for kind in ("", AT_LEAST, AT_MOST)
    )
    return Measurements(exact, at_least, at_most, account.sentences(kept, bounds))


def _index(table: Table, column: str | int | None) -> int:
    width = max(map(len, [table.names, *table.rows.values()]))
    if isinstance(column, str):
        if not table.names:
            raise InputError(
                f'has no heading "{column}", nor any other. Give its number, as column = 1.'
            )
        return table.index(column)
    if column is not None:
        if column > width:
            raise InputError(f"has no column {column}: it has {width}, counted from 1.")
        return column - 1
    found = [i for i in range(width) if table.holds_numbers(i)]
    if found[1:] and is_counter(list(table.cells(found[0]).values())):
        del found[0]
    if not found:
        raise InputError("has no column of numbers.")
    if found[1:]:
        names = [
            f'"{table.names[i]}"' if any(table.names[i : i + 1]) else str(i + 1) for i in found
        ]
        raise InputError(
            f"has numbers in the columns {listing(names)}. Say which, as column = {names[-1]}."
        )
    return found[0]


def _cell(text: str) -> Cell | None:
    cell = unwrap(text)
    finite = cell and re.search(r"\d", text) and "#" not in text and not is_missing(text)
    return cell if finite and not _RANGE.search(text) else None


def _sifted(
    table: Table, index: int, heading: str, cells: dict[int, Cell], values: dict[int, float]
) -> Readings:
    """With the rows of limits, statistics and totals left out."""
    texts = table.cells(index)
    labels = Labels.of({line: table.rows[line] for line in values}, index)
    places = {line: last_place(cell.numeral) for line, cell in cells.items()}
    bridges = {line for line, text in texts.items() if is_missing(text) or text.startswith("=")}
    bridges -= {n for n in bridges if not texts[n] and not re.search(r"\d", "".join(table.rows[n]))}
    bridges |= {line for line, kind in table.body.aside.items() if kind != RULE}
    readings = Readings(table.rows, index, heading, values, places, labels, bridges)
    for line, formula in table.sheet.summaries(index).items():
        if line in texts:
            readings.left_out[line] = f"the formula {formula}"
    sift_by_labels(readings)
    sift_by_values(readings)
    return readings


def _account_for_words(
    table: Table, index: int, name: str, kept: dict[int, float], labels: Labels, account: Account
) -> list[int]:
    """Rows with no number in the column. Returns those of specimens."""
    blanks = []
    first, last = min(kept, default=0), max(kept, default=0)
    for line, text in table.cells(index).items():
        if line in kept or line in account.left_out:
            continue
        row = table.rows[line]
        label = labels.label(row)
        specimen = bool(labels.series) and (labels.is_regular(label) or labels.is_variant(label))
        alone = sum(map(bool, row)) == 1 and labels.column is not None
        # A lone word in the column may be a result, such as "broke early". Sentences are notes.
        wordy = not re.search(r"\d", text) or len(re.findall(r"[^\W\d]{2,}", text)) > 1
        bound = words.RUN_OUT.fullmatch(text) or words.CUT_SHORT.search(text) or text[:1] in "<>"
        bound = bound or is_number(text)
        if is_missing(text):
            prose = not specimen and not text and not any(map(is_number, row))
            account.left_out[line] = (
                f'words: "{next(filter(None, row))[:_QUOTED]}"' if prose else "no value"
            )
            blanks += [line] * (not prose or (first < line < last and not labels.series))
        elif not specimen and (named := next(filter(mentions_summary, row[: index + 1]), "")):
            account.left_out[line] = f'"{named}"'
        elif line < first and _has_twin(table, row, index):
            raise InputError(
                f'line {line}: "{name}" heads several columns. Name one by its own heading, as '
                f'column = "{text}".'
            )
        elif kept and wordy and not (specimen or bound) and (alone or not first < line < last):
            account.left_out[line] = f'words: "{text[:_QUOTED]}"'
        elif len(row) > 1 and not (specimen or any(map(is_number, row))):
            raise not_a_number(
                line, name, text, " If another table starts here, save it by itself."
            )
        else:
            raise not_a_number(line, name, text, _WAY_OUT)
    return blanks


def _has_twin(table: Table, row: list[str], index: int) -> bool:
    """Whether the row has the headings under a cell that was merged across columns."""
    beside = slice(index + 1, index + 2)
    return any(row[beside]) and not any(table.names[beside]) and table.holds_numbers(index + 1)

"""Reads one column of the tables in a file."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field

from fartail.models.reading import edges, vocabulary
from fartail.models.reading.blocks import Block
from fartail.models.reading.findings import Entry, Findings
from fartail.models.reading.joining import Joiner
from fartail.models.reading.layout import Row
from fartail.models.reading.lines import Kind, Line, sorted_lines
from fartail.models.reading.named import named_blocks
from fartail.models.reading.numbered import numbered_blocks
from fartail.models.reading.reading import UnreadableError
from fartail.models.reading.wrapping import unwrapped

# A total is the sum of rounded rows only to about their precision.
_TOTAL_TOLERANCE = 1e-3


@dataclass
class _Column:
    """`entries` has those too that may not belong; `doubts` gives the line to blame for each."""

    entries: list[Entry] = field(default_factory=list)
    doubts: dict[int, Line] = field(default_factory=dict)
    blanks: list[Row] = field(default_factory=list)


def read_column(
    text: str, column: int | str, after: re.Pattern[str] | None, findings: Findings
) -> list[Entry]:
    lines = unwrapped(sorted_lines(text, findings.parse, after), findings.parse)
    if after is not None and not any(line.marked for line in lines):
        raise UnreadableError(f"after, '{after.pattern}', matches no line of {findings.source}.")
    if isinstance(column, str):
        blocks = named_blocks(lines, column, findings)
    else:
        blocks = numbered_blocks(lines, int(column), findings)
    chosen = Joiner(blocks, lines, findings).chosen()
    last_line = next(line for line in reversed(lines) if line.cells)
    if after is not None:
        _check_last_mark(lines, chosen[-1][0], findings)
    tables = defaultdict[tuple[str, ...], list[tuple[Block, Line | None]]](list)
    for block, doubt in chosen:
        edges.check_above(block, findings)
        edges.check_below(block, last_line, findings)
        names = [cell for line in block.layout.headings[-1:] for cell in line.cells]
        tables[tuple(names)].append((block, doubt))
    _check_last_row(chosen[-1][0], last_line, text, findings)
    columns = [(parts[0][0], _entries(parts, findings)) for parts in tables.values()]
    entries = _of_unlike_tables(columns, findings) if columns[1:] else columns[0][1]
    findings.check_ending(entries, text)
    return entries


def _check_last_mark(lines: list[Line], last: Block, findings: Findings) -> None:
    """If a title comes again with no rows, an earlier block must not stand in for the lost one."""
    *earlier, mark = (line for line in lines if line.marked)
    if mark.number > last.rows[-1].line.number and findings.reduce != "first":
        title = vocabulary.masked(mark.text)
        if not mark.is_page_mark and any(vocabulary.masked(line.text) == title for line in earlier):
            raise UnreadableError(
                f"{findings.source} has no rows under line {mark.number}, {mark}. See whether the "
                "solver was stopped while it wrote."
            )


def _check_last_row(block: Block, last_line: Line, text: str, findings: Findings) -> None:
    """A row that ends the file with blank cells, as no other row does, was cut short."""
    row = block.rows[-1]
    if row.line is last_line and not row.cells[-1] and block.rows[1:]:
        is_alone = all(other.cells[-1] for other in block.rows[:-1])
        is_missing = not any(row.cells[block.layout.index :])
        if is_alone and (is_missing or not (row.line.delimiter or text.endswith("\n"))):
            raise edges.irregular(row.line, block, findings)


def _entries(parts: list[tuple[Block, Line | None]], findings: Findings) -> list[Entry]:
    column, parse = _Column(), findings.parse
    for block, doubt in parts:
        index = block.layout.index
        rows = _without_footers(block, column, findings)
        for row in rows:
            line, cell = row.line, row.cells[index]
            if (value := parse(cell)) is None:
                column.blanks.append(row)
                if cell not in vocabulary.DASHES:
                    _note_blank(row, findings)
                continue
            column.entries.append(Entry(value, cell, line.number, line.text))
            if doubt or row.doubtful:
                column.doubts[line.number] = doubt or line
            elif line.kind is Kind.MIXED and len(line.cells) > len(row.cells):
                _check_remark(row, block, column, findings)
    if not column.entries:
        raise UnreadableError(f"The column has only blank cells in {findings.source}.")
    _check_blanks(column, findings)
    _check_doubts(column, findings)
    return column.entries


def _without_footers(block: Block, column: _Column, findings: Findings) -> list[Row]:
    """Under the last row may come a total with no label, or a remark with a number."""
    rows, layout = block.rows, block.layout
    end = len(rows)
    while end and rows[end - 1].doubtful and rows[end - 1].cells[0]:
        end -= 1
    if (
        end < len(rows)
        and (len(rows) - end < end or not block.is_headed)
        and not layout.is_labelled
    ):
        if rows[end].line not in block.breaks and not vocabulary.CLOSING.search(
            rows[end].line.text
        ):
            edges.note_left_out(rows[end].line, findings)
        return rows[:end]
    last = rows[-1]
    is_parted = list(block.breaks) == [last.line]
    is_ruled = is_parted and block.breaks[last.line].kind is Kind.RULE and len(rows) > 2
    is_unlabelled = not last.cells[0] and len(rows) > 1 and all(row.cells[0] for row in rows[:-1])
    if is_ruled or is_unlabelled:
        *values, total = (findings.parse(row.cells[layout.index]) or 0.0 for row in rows)
        counts_on = Block(layout, [], False, rows[:-1]).leads_on_to(block.lead(-1))
        if values[1:] and math.isclose(sum(values), total, rel_tol=_TOTAL_TOLERANCE):
            if is_unlabelled or not counts_on:
                edges.note_summary(last.line, findings)
                return rows[:-1]
            column.doubts[last.line.number] = last.line
        elif not counts_on:
            column.doubts[last.line.number] = last.line
    elif is_parted and layout.is_labelled and not layout.delimiter and len(rows) > 1:
        column.doubts[last.line.number] = last.line
    return rows


def _check_remark(row: Row, block: Block, column: _Column, findings: Findings) -> None:
    """Words after a row's numbers may make the whole line a sentence, as "2 3 nodes moved"."""
    line, sample = row.line, block.layout.sample.line
    if line.cells[: len(row.cells)] != row.cells or len(line.cells) == len(sample.cells):
        return
    remark = line.cells[len(row.cells) :]
    if vocabulary.ALERT.search(" ".join(remark)) or (remark[1:] and remark[0].islower()):
        findings.note(
            "remark",
            f"In {findings.source}, {line} was read as a row with a remark after it. If the remark "
            "means failure, match it with `error_pattern`.",
        )


def _check_blanks(column: _Column, findings: Findings) -> None:
    """A column that is mostly blank is printed less often than the rows. Others have lost cells."""
    entries, blanks = column.entries, column.blanks
    if not blanks:
        return
    is_sparse = len(blanks) >= len(entries)
    if findings.reduce == "last" and blanks[-1].line.number > entries[-1].number:
        if not is_sparse:
            raise UnreadableError(
                f"The last row in {findings.source}, {blanks[-1].line}, has no value in the "
                f"column. An earlier row has {entries[-1].spelling}; a pattern can read that."
            )
        _note_blank(blanks[-1], findings)
    elif not is_sparse:
        _note_blank(blanks[0], findings)


def _note_blank(row: Row, findings: Findings) -> None:
    findings.note(
        "blank",
        f"In {findings.source}, the row {row.line} has no value in the column, and was left out. "
        "If that means failure, match it with `error_pattern`.",
    )


def _check_doubts(column: _Column, findings: Findings) -> None:
    if not column.doubts:
        return
    certain = [entry for entry in column.entries if entry.number not in column.doubts]
    line = next(iter(column.doubts.values()))
    if certain and not findings.agree(certain, column.entries):
        raise UnreadableError(
            f"It is unclear whether the table in {findings.source} goes on at line {line.number}, "
            f"{line}. If so, it gives {findings.shown(column.entries)}; if not, "
            f"{findings.shown(certain)}. Set `after`, or use a pattern."
        )
    findings.note(
        "unclear",
        f"It is unclear whether {line} belongs to the table in {findings.source}, though the value "
        "is the same either way. Set `after`, or use a pattern.",
    )


def _of_unlike_tables(columns: list[tuple[Block, list[Entry]]], findings: Findings) -> list[Entry]:
    """The pages of a wide table repeat its first columns. Other tables only share a name."""
    columns.sort(key=lambda column: column[1][-1].number)
    (first, others), (last, entries) = columns[0], columns[-1]
    spellings = [entry.spelling for entry in entries]
    if all([entry.spelling for entry in own] == spellings for _, own in columns):
        return entries
    joined = sorted((entry for _, own in columns for entry in own), key=lambda entry: entry.number)
    both = f"{first.layout.headings[-1]} and {last.layout.headings[-1]}"
    if not findings.agree(joined, entries):
        raise UnreadableError(
            f"Unlike tables of {findings.source} have the column: {both}. The first gives "
            f"{findings.shown(others)}, and the last {findings.shown(entries)}. Set `after` to "
            "pick one."
        )
    findings.note(
        "unlike",
        f"Unlike tables of {findings.source} have the column: {both}. The value is from the last. "
        "Set `after` to pick one.",
    )
    return entries

"""Sorts out the lines that fit a table but may not be its data: totals, footers and sentences."""

import math

from fartail.models.reading import edges, vocabulary
from fartail.models.reading.blocks import Block
from fartail.models.reading.findings import Findings
from fartail.models.reading.layout import Row
from fartail.models.reading.lines import Kind

# A total is the sum of rounded rows only to about their precision. Where nothing else speaks for
# a total the sum must be far closer, or some run in a thousand would have one by chance.
_TOTAL_TOLERANCE, _CHANCE_TOLERANCE = 1e-3, 1e-9


def data_rows(block: Block, findings: Findings) -> list[Row]:
    """The block's rows, without those that are no data, and marked where that is unclear."""
    if block.layout.is_labelled:
        rows = _without_summaries(block, findings)
    else:
        rows = _without_footer(block, findings)
    if len(rows) > 1 and len(rows) == len(block.rows):
        rows = _without_total(block, rows, findings)
    return [
        _judged_by_remark(rows, i, findings) if row.is_sparse else row for i, row in enumerate(rows)
    ]


def _without_summaries(block: Block, findings: Findings) -> list[Row]:
    sums = [bool(vocabulary.SUMMING_LABEL.fullmatch(row.cells[0])) for row in block.rows]
    # A table of statistics starts with one. A block after a message need not.
    if sums[0] and block.rows[0].line is block.layout.sample.line and all(sums[:2]):
        return block.rows
    rows = []
    for row, is_sum in zip(block.rows, sums, strict=True):
        if is_sum:
            edges.note_summary(row.line, findings)
        else:
            rows.append(row)
    if rows[1:] and rows[-1].line.is_summary and not rows[0].line.is_summary:
        rows[-1] = rows[-1]._replace(doubtful=True)
    return rows


def _without_footer(block: Block, findings: Findings) -> list[Row]:
    """Among numbered rows, labelled ones are data if they are the more, and else a footer."""
    rows = block.rows
    labelled = {row.line for row in rows if row.doubtful and _is_labelled(row, findings)}
    if not labelled:
        return rows
    numbered = len(rows) - len(labelled)
    if len(labelled) > numbered or (len(labelled) == numbered and block.layout.delimiter):
        return [row._replace(doubtful=False) if row.line in labelled else row for row in rows]
    end = len(rows)
    while rows[end - 1].line in labelled:
        end -= 1
    # Where the count runs on across a labelled line, no row is missing for it to be.
    asides = {
        rows[i].line
        for i in range(1, end - 1)
        if rows[i].line in labelled and _are_consecutive(rows[i - 1].cells[0], rows[i + 1].cells[0])
    }
    for row in [*(row for row in rows if row.line in asides), *rows[end:]][:1]:
        edges.note_left_out(row.line, findings)
    return [row for row in rows[:end] if row.line not in asides]


def _are_consecutive(first: str, second: str) -> bool:
    return first.isdecimal() and second.isdecimal() and float(second) == float(first) + 1


def _is_labelled(row: Row, findings: Findings) -> bool:
    return bool(row.cells[0]) and findings.parse(row.cells[0]) is None


def _without_total(block: Block, rows: list[Row], findings: Findings) -> list[Row]:
    """The last row may be a total if a rule sets it off, or it alone has no label."""
    layout, last, others = block.layout, rows[-1], rows[:-1]
    is_parted = list(block.breaks) == [last.line]
    is_ruled = is_parted and block.breaks[last.line].kind is Kind.RULE and len(others) > 1
    is_unlabelled = not last.cells[0] and all(row.cells[0] for row in others)
    if not (is_ruled or is_unlabelled or layout.is_labelled):
        return rows
    *values, total = (findings.parse(row.cells[layout.index]) or 0.0 for row in rows)
    tolerance = _TOTAL_TOLERANCE if is_ruled or is_unlabelled else _CHANCE_TOLERANCE
    is_sum = sum(map(bool, values)) > 1 and math.isclose(sum(values), total, rel_tol=tolerance)
    if is_ruled or is_unlabelled:
        if Block(layout, [], False, others).leads_on_to(block.lead(-1)):
            return rows
        if is_sum:
            edges.note_summary(last.line, findings)
            return others
    elif not (is_parted and not layout.delimiter and sum(layout.numeric) == 1):
        if is_sum:
            findings.note(
                "summary",
                f"In {findings.source}, {last.line} was read as a row, though it is the sum of "
                "those above. If it is a total, read the others with a pattern.",
            )
        return rows
    return [*others, last._replace(doubtful=True)]


def _judged_by_remark(rows: list[Row], position: int, findings: Findings) -> Row:
    """Words after a row's numbers may make the whole line a sentence, as "2 3 nodes moved"."""
    row = rows[position]
    remark = row.line.cells[len(row.cells) :]
    if row.line.cells[: len(row.cells)] != row.cells:
        return row
    if not remark[1:] and not vocabulary.ALERT.search(" ".join(remark)):
        return row
    findings.note(
        "remark",
        f"In {findings.source}, {row.line} was read as a row with a remark after it. If the remark "
        "means failure, match it with `error_pattern`.",
    )
    near = rows[max(0, position - 1) : position + 2]
    leads = [findings.parse(other.cells[0]) or 0.0 for other in near]
    return row if leads == sorted(leads) else row._replace(doubtful=True)

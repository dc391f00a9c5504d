"""Looks at the lines next to a block's rows, any of which may be a row that is damaged."""

import re

from fartail.models.reading import vocabulary
from fartail.models.reading.blocks import Block
from fartail.models.reading.findings import Findings
from fartail.models.reading.headings import could_head
from fartail.models.reading.layout import is_word
from fartail.models.reading.lines import Kind, Line
from fartail.models.reading.numbers import suffix_advice
from fartail.models.reading.reading import UnreadableError

_STARTS_AS_NUMBER = re.compile(r"[\s|\"(\[]*+[-+]?\.?\d")
# Two streams that share a file can write into each other's lines.
_BROKEN_INTO = re.compile(r"\s*+[-+.\d]++[\s,]++[-+.\deE\s,]*\d[A-Z*]")
_COMMA_IN_NUMBER = re.compile(r"\d,\d")
# Enough for the title and the headings of a page.
_LINES_ABOVE, _TITLE_LINES = 12, 3


def check_above(block: Block, findings: Findings) -> None:
    """Under a heading every line counts. Without one, only the line that touches the rows."""
    layout = block.layout
    if block.is_headed:
        own = [heading.cells for heading in layout.headings]
        start = max(i for i, line in enumerate(block.above) if line.cells in own)
        lines = block.above[start + 1 :]
    else:
        lines = block.above[-1:]
    for line in lines:
        if line.is_empty or line.is_asterisks or line.is_units or line.marked:
            continue
        is_count = len(line.cells) < layout.width and str(len(block.rows)) in line.cells
        if line.kind is Kind.WORDS and layout.is_labelled and not block.is_headed:
            continue
        if _is_damaged(line, block) and not (is_count and line.kind is Kind.NUMBERS):
            if block.is_headed or len(line.cells) == layout.width:
                raise irregular(line, block, findings)
            note_left_out(line, findings)
        elif block.is_headed and (line.is_alert or _is_lone_row(line, block)):
            note_left_out(line, findings)


def check_below(block: Block, last_line: Line, findings: Findings) -> None:
    """Goes down from the last row, until some line starts another matter."""
    layout, is_touching, is_ruled = block.layout, True, False
    for position, line in enumerate(block.below):
        if line.is_empty:
            is_ruled |= line.kind is Kind.RULE
            is_touching &= line.kind is Kind.RULE
        elif line.is_asterisks:
            if is_touching and not any(other.is_asterisks for other in block.above[-_LINES_ABOVE:]):
                note_left_out(line, findings)
        elif line.is_alert:
            if is_touching and _BROKEN_INTO.match(line.text):
                raise irregular(line, block, findings)
            if is_touching:
                note_left_out(line, findings)
            is_touching = False
        elif line.is_summary:
            if layout.is_labelled and is_touching:
                note_summary(line, findings)
        elif line.kind is not Kind.NUMBERS and _opens_block(line, block):
            if line is last_line and line.cells == _nearest_text(block):
                findings.note(
                    "cut",
                    f"{findings.source} ends with {line}, and no rows under it. See whether the "
                    "solver was stopped while it wrote.",
                )
            is_touching, is_ruled = line.cells == _nearest_text(block), False
        elif line.is_page_mark or line.kind is Kind.COMMENT:
            is_touching = False
        else:
            if not line.marked:
                _check_next(line, block, findings, is_touching, is_ruled, line is last_line)
            if is_touching and line.kind is not Kind.NUMBERS:
                for following in block.below[position + 1 : position + 2]:
                    _check_resumption(line, following, block, findings)
            return


def _check_resumption(line: Line, following: Line, block: Block, findings: Findings) -> None:
    """After a message the count may go on, in rows that no longer fit."""
    if following.kind is Kind.NUMBERS and _counts_on(following, block):
        width = len(following.cells)
        if width == 1 or not could_head(line, width):
            note_left_out(following, findings)


def _counts_on(line: Line, block: Block) -> bool:
    return bool(block.leads_on_to(block.layout.parse(line.cells[0])))


def _check_next(
    line: Line, block: Block, findings: Findings, is_touching: bool, is_ruled: bool, is_last: bool
) -> None:
    """A blank line or a rule closes a table, so that what follows is less likely a row of it."""
    layout, is_open = block.layout, is_touching and not is_ruled
    if not _is_damaged(line, block):
        if is_open and _might_be_row(line, block):
            note_left_out(line, findings)
    elif is_open:
        raise irregular(line, block, findings)
    elif line.kind is Kind.NUMBERS or (is_last and not layout.is_labelled):
        is_cut = is_last and len(line.cells) < layout.width and not is_ruled
        if is_cut and layout.headings:
            raise irregular(line, block, findings)
        if is_touching or layout.headings or is_cut:
            note_left_out(line, findings)
    elif _counts_on(line, block):
        note_left_out(line, findings)


def irregular(line: Line, block: Block, findings: Findings) -> UnreadableError:
    if line.delimiter != "," and _COMMA_IN_NUMBER.search(line.text):
        return UnreadableError(
            f"Line {line.number} of {findings.source}, {line}, has decimal commas or thousands "
            "separators. Run the solver with LC_ALL=C."
        )
    return UnreadableError(
        f"Line {line.number} of {findings.source}, {line}, does not fit a table of "
        f"{block.layout.width} columns with a number in column {block.layout.index + 1}."
        + suffix_advice(line.cells)
    )


def note_left_out(line: Line, findings: Findings) -> None:
    if findings.mentions(str(line)):
        return
    findings.note(
        "left out",
        f"In {findings.source}, {line} is next to the table's rows but was not read as one. If it "
        "means failure, match it with `error_pattern`; if it holds the value, use a pattern.",
        last=True,
    )


def note_summary(line: Line, findings: Findings) -> None:
    findings.note(
        "summary",
        f"In {findings.source}, {line} was taken to sum up the table's rows, and left out. If it "
        "holds the value, read it with a pattern.",
    )


def _nearest_text(block: Block) -> list[str]:
    return next((line.cells for line in reversed(block.above) if line.is_text), [])


def _opens_block(line: Line, block: Block) -> bool:
    """Whether the line repeats the block's own title or headings."""
    own = [other for other in block.above[-_LINES_ABOVE:] if other.is_text]
    own = [other for other in own[-_TITLE_LINES:] if len(other.cells) == len(line.cells)]
    return any(vocabulary.masked(other.text) == vocabulary.masked(line.text) for other in own)


def _is_lone_row(line: Line, block: Block) -> bool:
    """A labelled row above rows of numbers alone, unless it recurs as a subtitle does."""
    recurs = any(_opens_block(other, block) for other in block.below[:_LINES_ABOVE] if other.cells)
    return line.kind is Kind.MIXED and _might_be_row(line, block) and not recurs


def _is_damaged(line: Line, block: Block) -> bool:
    """Whether the line is more like a row of this table than like a message."""
    layout = block.layout
    if line.kind is Kind.NUMBERS:
        return True
    if line.kind is Kind.COMMENT or line.is_message or line.is_summary or line.is_page_mark:
        return False
    words = sum(is_word(cell, layout.parse) for cell in line.cells)
    usual = layout.numeric.count(False)
    if layout.is_labelled:
        if line.delimiter != layout.delimiter or line.cells in [h.cells for h in layout.headings]:
            return False
        if layout.delimiter:
            return words <= usual + 1 and len(line.cells) <= layout.width
        return line.kind is Kind.MIXED and words == usual and _is_bare(line, block)
    if not _STARTS_AS_NUMBER.match(line.text) or words > usual + 1:
        return False
    if words <= usual:
        return True
    lead = layout.parse(line.cells[0])
    is_below = line.number > block.rows[-1].line.number
    return lead is not None and not (is_below and block.leads_on_to(lead) is False)


def _is_bare(line: Line, block: Block) -> bool:
    """Whether a label and numbers are a row's, and not a statement such as "Steps: 12"."""
    return (
        block.layout.width > 2 and not line.cells[0].endswith((":", "=")) and "=" not in line.text
    )


def _might_be_row(line: Line, block: Block) -> bool:
    layout = block.layout
    if _STARTS_AS_NUMBER.match(line.text):
        return True
    if vocabulary.CLOSING.search(line.text) or "=" in line.text or line.marked:
        return False
    if layout.is_labelled:
        return len(line.cells) <= layout.width or line.kind is Kind.MIXED
    if line.delimiter != layout.delimiter or ":" in line.text:
        return False
    values = line.cells[1 - layout.width :]
    is_as_long = 1 < layout.width <= len(line.cells) <= layout.width + 1
    return is_as_long and all(layout.parse(cell) is not None for cell in values)

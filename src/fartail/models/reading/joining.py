"""Decides which blocks of rows belong to the table that is wanted."""

import math
from collections import Counter
from enum import Enum, auto
from functools import cached_property
from itertools import takewhile

from fartail.models.reading import headings
from fartail.models.reading.blocks import Block
from fartail.models.reading.findings import Findings
from fartail.models.reading.lines import Kind, Line
from fartail.models.reading.reading import UnreadableError
from fartail.models.reading.vocabulary import is_sibling, masked, resembles

# A block's title is sought in the few lines above it, and compared with more of the first block's.
_TITLE_LINES, _KNOWN_LINES = 3, 12
# About a page.
_MOST_LINES_ABOVE = 60


class Verdict(Enum):
    JOIN = auto()
    UNCLEAR = auto()
    LEAVE = auto()


class Joiner:
    """Judges each block by the lines that part it from the one before."""

    def __init__(self, blocks: list[Block], lines: list[Line], findings: Findings) -> None:
        self._blocks, self._lines, self._findings = blocks, lines, findings
        self._first = blocks[0]
        self._known = set[str]()
        # The last line that `after` matched, and the titles and headings under it.
        self._mark: Line | None = None
        self._titles: list[Line] = []

    def chosen(self) -> list[tuple[Block, Line | None]]:
        """The blocks, each with the line that makes it unclear whether it belongs, if any does."""
        chosen, is_on, doubt = list[tuple[Block, Line | None]](), False, None
        for block in self._blocks:
            if self._starts(block, is_first=not chosen):
                is_on, doubt = True, None
            elif is_on or (block.is_headed and not self._findings.has_after):
                previous = chosen[-1][0]
                verdict = self._judged(previous, block)
                is_on, doubt = verdict is not Verdict.LEAVE, None if block.is_headed else doubt
                if verdict is Verdict.UNCLEAR:
                    doubt = doubt or next(line for line in block.above if line.cells)
            if is_on:
                chosen.append((block, doubt))
        if not chosen:
            raise UnreadableError(
                f"{self._findings.source} has no such table under the line that `after` matches."
            )
        return chosen

    def _starts(self, block: Block, *, is_first: bool) -> bool:
        if not self._findings.has_after:
            if is_first and len(self._blocks) > 1:
                self._learn(block, _since_numbers(block.above)[-_KNOWN_LINES:])
            return is_first
        marks = [i for i, line in enumerate(block.above) if line.marked]
        if not marks:
            return False
        mark, under = block.above[marks[-1]], block.above[marks[-1] + 1 :]
        if any(line.is_text and is_sibling(line.text, mark.text) for line in under):
            return False
        # Rows of another shape under the mark are the block that it announces.
        has_rows = any(line.kind is Kind.NUMBERS and not line.is_asterisks for line in under)
        if has_rows and not block.is_headed and _since_numbers(under):
            return False
        titles = [
            line
            for line in under
            if line.is_text and not (line.is_alert or line.is_page_mark or line.is_units)
        ]
        if self._mark and not mark.is_page_mark and not _is_of_a_kind(mark, self._mark):
            self._note_unlike(self._mark, mark)
        elif self._titles and (new := [t for t in titles if masked(t.text) not in self._known]):
            self._note_unlike(self._titles[0], new[0])
        self._mark, self._titles = mark, titles
        self._learn(block, [line for line in under if line.is_text][-_KNOWN_LINES:])
        return True

    def _learn(self, block: Block, titles: list[Line]) -> None:
        self._first, self._known = block, {masked(line.text) for line in titles}

    def _judged(self, previous: Block, block: Block) -> Verdict:
        goes_on = previous.leads_on_to(block.lead(0))
        texts = self._remarks(block, goes_on)
        alerts = [line for line in texts if line.is_alert]
        new = [line for line in texts if not line.is_alert and masked(line.text) not in self._known]
        if alerts and goes_on and not self._findings.has_after:
            self._note_interruption(alerts[0])
        if new and not (goes_on and all(self._is_aside(line, block) for line in new)):
            verdict = self._across(previous, block, new, goes_on)
        else:
            verdict = Verdict.JOIN
        if alerts and verdict is not Verdict.LEAVE:
            self._note_interruption(alerts[0])
        return verdict

    def _remarks(self, block: Block, goes_on: bool | None) -> list[Line]:
        """The lines above a block, but for its headings, subtotals and the furniture of a page."""
        own = [line.cells for line in block.layout.headings]
        touching = takewhile(lambda line: line.kind is not Kind.BLANK, block.above)
        subtotals = {line for line in touching if line.is_summary}
        lines = [
            line
            for line in block.above
            if line.cells and line.cells not in own and line not in subtotals
        ]
        if not any(line.form_feed or line.is_page_mark for line in block.above):
            return lines
        if goes_on is False:
            return [line for line in lines if not (line.is_page_mark and len(line.cells) <= 4)]
        # Whatever else a page break brings comes with every page. A title may too, so it stays.
        titles = [line for line in lines if not line.is_page_mark][-1:]
        return [
            line
            for line in lines
            if line.is_alert
            or not (line.is_page_mark or (self._counts[masked(line.text)] > 1))
            or (line in titles and self._is_after_break(line, block) and not self._opens(line))
        ]

    def _is_after_break(self, line: Line, block: Block) -> bool:
        breaks = [other.number for other in block.above if other.form_feed or other.is_page_mark]
        return line.number >= breaks[-1]

    def _opens(self, line: Line) -> bool:
        """Whether the like of the line also comes before the first block."""
        return masked(line.text) in self._opening

    @cached_property
    def _opening(self) -> set[str]:
        return {masked(line.text) for line in _since_numbers(self._blocks[0].above)}

    @cached_property
    def _counts(self) -> Counter[str]:
        return Counter(masked(line.text) for line in self._lines if line.is_text)

    @cached_property
    def _closing(self) -> set[str]:
        return {masked(line.text) for line in self._blocks[-1].below[:_KNOWN_LINES]}

    def _is_aside(self, line: Line, block: Block) -> bool:
        return line.kind is Kind.COMMENT and not self._shares_heading(line, block)

    def _shares_heading(self, line: Line, block: Block) -> bool:
        """Whether the line starts as the table's own heading does, and has as many names."""
        own = block.layout.headings[-1:] or _since_numbers(self._first.above)[-1:]
        if not own or not headings.could_head(line, block.layout.width):
            return False
        return headings.splits(line)[0][:1] == headings.splits(own[0])[0][:1]

    def _across(
        self, previous: Block, block: Block, new: list[Line], goes_on: bool | None
    ) -> Verdict:
        """Lines that were not seen before are a message in the table, or start another."""
        has_after = self._findings.has_after
        if block.is_headed and has_after:
            return self._ended(new[-1], is_clear=not goes_on or self._is_sibling(new))
        if block.is_headed or not (block.layout.headings or has_after):
            self._check_titles(block, new, goes_on)
            return Verdict.JOIN
        heads = _possible_headings(block, new)
        if any(self._shares_heading(line, block) for line in heads) or self._is_sibling(new):
            return Verdict.LEAVE
        if heads and block.above[0].is_empty:
            return Verdict.UNCLEAR if _is_next(previous, block) and not has_after else Verdict.LEAVE
        if not (heads or has_after or goes_on) and all(line.kind is Kind.COMMENT for line in new):
            self._check_titles(block, new, goes_on)
            return Verdict.JOIN
        is_message = new[0].is_message or (block.above[0].is_alert and not heads)
        judge = self._set_off if block.above[0].is_empty else self._touching
        verdict = Verdict.JOIN if is_message else judge(previous, block, new[-1], goes_on)
        if verdict is Verdict.JOIN:
            self._note_interruption(new[0])
        return verdict

    def _set_off(self, previous: Block, block: Block, line: Line, goes_on: bool | None) -> Verdict:
        """After a blank line, words are a title unless the count of rows runs on across them."""
        if self._findings.has_after:
            return self._ended(line, is_clear=not goes_on)
        if not goes_on:
            return self._ended(line, is_clear=block.layout.is_labelled and not block.rows[1:])
        is_jump = block.rows[0].cells[0].isdigit() and not _is_next(previous, block)
        return Verdict.UNCLEAR if is_jump else Verdict.JOIN

    def _touching(self, previous: Block, block: Block, line: Line, goes_on: bool | None) -> Verdict:
        """Straight under a row, words are a message unless they or the rows suggest a new table."""
        could_head = bool(_possible_headings(block, [line]))
        if goes_on:
            is_odd = could_head and _is_capitalised(line) and not _is_next(previous, block)
            return Verdict.UNCLEAR if is_odd else Verdict.JOIN
        if goes_on is False and (could_head or self._findings.has_after):
            return self._ended(line, is_clear=self._findings.has_after)
        starts_again = block.rows[0].cells[0] == self._first.rows[0].cells[0]
        is_unclear = could_head or starts_again or self._findings.has_after
        return Verdict.UNCLEAR if is_unclear else Verdict.JOIN

    def _is_sibling(self, new: list[Line]) -> bool:
        mark = self._mark
        return mark is not None and any(resembles(line.text, mark.text) for line in new)

    def _ended(self, line: Line, *, is_clear: bool) -> Verdict:
        if not is_clear:
            self._findings.note(
                "ended",
                f"The table in {self._findings.source} was taken to end at {line}, though rows "
                "like its own follow. If they belong to it, make `after` match that line too.",
            )
        return Verdict.LEAVE

    def _check_titles(self, block: Block, new: list[Line], goes_on: bool | None) -> None:
        near = _since_numbers(block.above)[-_TITLE_LINES - len(block.layout.headings) :]
        titles = [line for line in new if line in near and masked(line.text) not in self._closing]
        if block.layout is not self._first.layout and block.layout.headings:
            return
        if not titles and (block.is_headed or not goes_on):
            return
        is_message = not block.above[0].is_empty and not block.is_headed and goes_on is not False
        if not titles or (is_message and not self._shares_heading(titles[-1], block)):
            self._note_interruption(new[0])
            return
        own = [line.cells for line in block.layout.headings]
        firsts = [line for line in _since_numbers(self._first.above) if line.cells not in own]
        repeated = {masked(line.text) for line in near}
        firsts = [line for line in firsts if masked(line.text) not in repeated]
        self._note_unlike(firsts[-1] if firsts else self._first.rows[0].line, titles[-1])

    def _note_unlike(self, first: Line, second: Line) -> None:
        self._findings.note(
            "unlike",
            f"Unlike blocks of {self._findings.source} were joined: the one at {first} and the one "
            f"at {second}. Set `after` to match only the title of those that are wanted.",
        )

    def _note_interruption(self, line: Line) -> None:
        self._findings.note(
            "interrupted",
            f"The table in {self._findings.source} is interrupted by {line}, and the rows on both "
            "sides were read. If that line means failure, match it with `error_pattern`; if it "
            "starts another table, set `after`.",
        )


def _is_of_a_kind(title: Line, other: Line) -> bool:
    """A title's first word says what its block holds, however much else two titles share."""
    return masked(title.cells[0]) == masked(other.cells[0]) and resembles(title.text, other.text)


def _since_numbers(gap: list[Line]) -> list[Line]:
    """The lines of text after the last row of any table."""
    found = []
    for line in reversed(gap[-_MOST_LINES_ABOVE:]):
        if line.kind is Kind.NUMBERS and not line.is_asterisks:
            break
        if line.is_text:
            found.append(line)
    return found[::-1]


def _possible_headings(block: Block, new: list[Line]) -> list[Line]:
    near = [line for line in _since_numbers(block.above)[-_TITLE_LINES:] if line in new]
    heads = [line for line in near if headings.could_head(line, block.layout.width)]
    # A solver that capitalises its headings does so in every table.
    if block.above[0].cells and any(not own.text.islower() for own in block.layout.headings[-1:]):
        return [line for line in heads if not line.text.islower()]
    return heads


def _is_capitalised(line: Line) -> bool:
    return not any(cell[:1].islower() for cell in line.cells)


def _is_next(previous: Block, block: Block) -> bool:
    """Whether the block starts with just the step that would have come next."""
    last, lead = previous.lead(-1), block.lead(0)
    if last is None or lead is None:
        return False
    before = previous.lead(-2) if previous.rows[1:] else last - 1
    return before is not None and math.isclose(lead - last, last - before, rel_tol=1e-3)

"""The shape of a table's rows, and whether a line has it."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple

from fartail.models.reading import cells, vocabulary
from fartail.models.reading.cells import Span
from fartail.models.reading.lines import Kind, Line
from fartail.models.reading.numbers import Parser

_STARTS_AS_WORD = re.compile(r"\W*+[^\W\d]")
_FLAGS = ("*", "**")
_NO_LABELS = frozenset(("warning", "warnings", "warn", "fatal", "info", "page", "sheet"))
_STATEMENT = re.compile(r"=|:(?!\d)")
# Placing cells by position takes time in the square of their number, and no page is wider.
MOST_ALIGNED_COLUMNS = 200


class Row(NamedTuple):
    """`doubtful` if the line could as well be a remark as a row.

    `is_sparse` if it fits only by its cells' positions, or with words left over.
    """

    line: Line
    cells: list[str]
    doubtful: bool = False
    is_sparse: bool = False


@dataclass
class Layout:
    """`sample` is a complete row, and `index` the column that is wanted."""

    sample: Row
    index: int
    parse: Parser
    headings: list[Line] = field(default_factory=list)
    heading_spans: list[Span] = field(default_factory=list)
    # Without a plain heading, a row that starts blank may be the rest of the row above.
    may_be_wrapped: bool = True

    # The widths of delimited rows that stop before the columns which are blank in them.
    short_widths: Collection[int] = ()

    def __post_init__(self) -> None:
        self.width, self.delimiter = len(self.sample.cells), self.sample.line.delimiter
        self.numeric = [self.parse(cell) is not None for cell in self.sample.cells]
        self.is_labelled = not self.numeric[0] and bool(self.sample.cells[0])
        self.is_grouped = self.sample.cells != self.sample.line.cells

    def fit(self, line: Line) -> Row | None:
        if line.marked:
            return None
        if line.kind is Kind.NUMBERS:
            if len(line.cells) == self.width and not self.is_grouped:
                return Row(line, line.cells)
            if line.is_asterisks:
                return None
        elif line.kind is Kind.WORDS:
            return self._without_numbers(line)
        elif line.kind is not Kind.MIXED:
            return None
        elif self._is_like_sample(line):
            return Row(line, line.cells)
        elif line.is_page_mark or (line.is_summary and not self.is_labelled):
            return None
        return self._regrouped(line) if line.delimiter == self.delimiter else None

    def _is_like_sample(self, line: Line) -> bool:
        """The quick way, for rows with text cells. A label may also be a message's first word."""
        if line.numeric != self.numeric or line.delimiter != self.delimiter or self.is_grouped:
            return False
        if not self.numeric[self.index] or line.form_feed:
            return False
        label = line.cells[0]
        return self.numeric[0] or (label.isalnum() and label.lower() not in _NO_LABELS)

    def _regrouped(self, line: Line) -> Row | None:
        regrouped = cells.regroupings(line.text, line.delimiter, self.parse)
        ways = [*regrouped, line.cells] if self.is_grouped else [line.cells, *regrouped]
        sample = self.sample.line.text
        if not (self.delimiter or cells.is_padded(sample) or sample[0].isspace()):
            ways.append(line.text.split(" "))
        if self.is_grouped:
            ways.append(cells.without_units(line.cells, self.parse))
        for split in ways:
            if row := self._judged(
                line, split if any(split[self.width :]) else split[: self.width]
            ):
                return row
        if self.delimiter:
            return self._short(line) or self._with_remark(line)
        return self._by_position(line) or self._with_remark(line) or self._with_long_label(line)

    def _short(self, line: Line) -> Row | None:
        if len(line.cells) not in self.short_widths:
            return None
        row = self._judged(line, line.cells + [""] * (self.width - len(line.cells)))
        return row and row._replace(is_sparse=True)

    def _without_numbers(self, line: Line) -> Row | None:
        """A label with nothing but blank cells."""
        is_blank = line.cells[1:] and all(map(is_missing, line.cells[1:]))
        return self._judged(line, line.cells) if self.is_labelled and is_blank else None

    def _judged(self, line: Line, split: list[str]) -> Row | None:
        if len(split) != self.width:
            return None
        wanted = split[self.index]
        if self.parse(wanted) is None and not is_missing(wanted):
            return None
        if line.kind is Kind.NUMBERS:
            return Row(line, split)
        strange = [
            cell
            for cell, numeric in zip(split, self.numeric, strict=True)
            if numeric and is_word(cell, self.parse)
        ]
        if strange or self.is_labelled:
            states = _STATEMENT.search(split[0]) and not _STATEMENT.search(self.sample.cells[0])
            if line.is_message or states:
                return None
        if not strange or (self.delimiter and split[0] not in strange):
            return Row(line, split)
        return Row(line, split, doubtful=True) if len(strange) == 1 or self.delimiter else None

    def _by_position(self, line: Line) -> Row | None:
        """A fixed-width row in which fields have run together, or are blank."""
        if self.width > MOST_ALIGNED_COLUMNS or "\t" in line.text:
            return None
        sample = self.sample.line.text
        ways = (cells.spans(sample), cells.phrase_spans(sample)) if cells.is_padded(sample) else ()
        columns = next((way for way in ways if len(way) == self.width), self.heading_spans)
        if not columns or len(line.cells) > 2 * self.width:
            return None
        if sliced := self._sliced(line, columns):
            return Row(line, sliced)
        for places in (columns, self.heading_spans):
            for own in (cells.spans(line.text), cells.phrase_spans(line.text)):
                placed = placed_in(line.text, own, places, self.width)
                row = self._judged(line, placed) if placed else None
                if row and not row.doubtful and any(self.parse(c) is not None for c in row.cells):
                    return Row(line, row.cells, self.may_be_wrapped and not row.cells[0], True)
        return None

    def _sliced(self, line: Line, columns: list[Span]) -> list[str] | None:
        if not (pieces := cells.sliced(line.text, columns)):
            return None
        for piece, model in zip(pieces, self.sample.cells, strict=True):
            if self.parse(piece) is None or (piece.strip("*") and _tail(piece) != _tail(model)):
                return None
        return pieces

    def _with_remark(self, line: Line) -> Row | None:
        """A row that ends in a flag, a unit or a message, or lacks those that the sample has."""
        if not self.numeric[self.index]:
            return None
        end = self.width - self.numeric[::-1].index(True)
        own, rest = line.cells[:end], [cell for cell in line.cells[end:] if cell not in _FLAGS]
        if [self.parse(cell) is not None for cell in own] != self.numeric[:end]:
            return None
        if rest and (self.parse(rest[0]) is not None or rest[0][:1].isdigit()):
            return None
        if self.is_labelled and (line.is_message or _STATEMENT.search(line.text)):
            return None
        is_usual = end < self.width
        doubtful = self.is_labelled and not is_usual
        return Row(line, own + [""] * (self.width - end), doubtful, is_sparse=not is_usual)

    def _with_long_label(self, line: Line) -> Row | None:
        if all(self.numeric):
            return None
        row = self._judged(line, cells.with_words_joined(line.cells, self.parse))
        # Any sentence that ends in a number looks like a label and one value.
        if row and sum(self.numeric) == 1 and self.is_labelled and not self.is_grouped:
            return row._replace(doubtful=True)
        return row


def is_missing(cell: str) -> bool:
    return cell in vocabulary.DASHES or cell.lower() in vocabulary.ABSENT


def is_word(cell: str, parse: Parser) -> bool:
    return bool(_STARTS_AS_WORD.match(cell)) and parse(cell) is None and not is_missing(cell)


def _tail(number: str) -> int:
    """The characters from the decimal point on, which a fixed format keeps the same."""
    return len(number) - number.find(".") if "." in number else 0


def placed_in(text: str, own: list[Span], columns: list[Span], width: int) -> list[str] | None:
    if len(columns) != width:
        return None
    placed = [""] * width
    for start, end in own:
        under = cells.overlapping((start, end), columns)
        if len(under) != 1 or placed[under[0]]:
            return None
        placed[under[0]] = text[start:end]
    return placed

"""Sorts the lines of a file by what they hold."""

import re
from dataclasses import dataclass
from enum import Enum, auto

from fartail.models.reading import cells, vocabulary
from fartail.models.reading.numbers import Parser
from fartail.models.reading.reading import quoted

_PLAIN = r"[-+]?+(?:\d++\.?+\d*+|\.\d++)(?:[eEdD][-+]?+\d++)?+"
# Most lines of a large file are one of these, and need no closer look.
_PLAIN_ROW = re.compile(rf"(?:[ \t]*+{_PLAIN}(?![^ \t]))++[ \t]*+", re.ASCII)
_PLAIN_CSV = re.compile(rf" *+{_PLAIN}(?:, ?+{_PLAIN})++", re.ASCII)
_RUN_TOGETHER = re.compile(r"\d\.\d{3,}+\.\d")
_RULE = re.compile(r"[-=_+|~#:.,;\s\u2500-\u257f]++")


class Kind(Enum):
    BLANK = auto()
    RULE = auto()
    COMMENT = auto()
    WORDS = auto()
    MIXED = auto()
    NUMBERS = auto()


@dataclass(slots=True, eq=False)
class Line:
    number: int
    text: str
    kind: Kind
    delimiter: str
    cells: list[str]
    form_feed: bool = False
    # Whether `after` matches it.
    marked: bool = False

    def __str__(self) -> str:
        return quoted(self.text)

    @property
    def is_empty(self) -> bool:
        return not self.cells

    @property
    def is_text(self) -> bool:
        return bool(self.cells) and self.kind is not Kind.NUMBERS

    @property
    def is_alert(self) -> bool:
        return self.is_text and bool(vocabulary.ALERT.search(self.text))

    @property
    def is_message(self) -> bool:
        if self.is_alert:
            return True
        return self.is_text and not self.delimiter and bool(vocabulary.PROSE.search(self.text))

    @property
    def is_summary(self) -> bool:
        return self.kind is Kind.MIXED and bool(vocabulary.SUMMARY.match(self.text))

    @property
    def is_page_mark(self) -> bool:
        return self.is_text and bool(vocabulary.PAGE.search(self.text))

    @property
    def is_units(self) -> bool:
        units = [cell for cell in self.cells if cell not in vocabulary.COMMENT_MARKS and cell]
        return self.is_text and all(map(vocabulary.UNIT.fullmatch, units))

    @property
    def is_asterisks(self) -> bool:
        """A rule, or a row in which every field has overflowed."""
        return "*" in self.text and not self.text.strip("* \t")


def sorted_lines(text: str, parse: Parser, after: re.Pattern[str] | None) -> list[Line]:
    lines, numbers = [], Kind.NUMBERS
    for number, line in enumerate(text.split("\n"), 1):
        if _PLAIN_ROW.fullmatch(line):
            lines.append(Line(number, line, numbers, "", line.split()))
        elif _PLAIN_CSV.fullmatch(line):
            lines.append(Line(number, line, numbers, ",", line.replace(" ", "").split(",")))
        else:
            lines.append(_examined(number, line, parse))
    if after is not None:
        for each in lines:
            each.marked = bool(after.search(each.text))
    return lines


def _examined(number: int, text: str, parse: Parser) -> Line:
    form_feed = "\f" in text
    if form_feed:
        text = text.replace("\f", "")
    if not text or text.isspace():
        return Line(number, text, Kind.BLANK, "", [], form_feed)
    if _RULE.fullmatch(text):
        return Line(number, text, Kind.RULE, "", [], form_feed)
    delimiter, parts = cells.split(text, parse)
    filled = [part for part in parts if part]
    found = [part for part in filled if parse(part) is not None]
    if text.lstrip().startswith(vocabulary.COMMENT_MARKS):
        kind = Kind.COMMENT
    elif found and len(found) == len(filled):
        kind = Kind.NUMBERS
    else:
        # Asterisks among words alone are decoration, unless they end the line as a value would.
        is_decorated = "*" in text and text.lstrip().startswith("*")
        has_number = any(part.strip("*") or not is_decorated for part in found)
        kind = Kind.MIXED if has_number or _RUN_TOGETHER.search(text) else Kind.WORDS
    return Line(number, text, kind, delimiter, parts, form_feed)

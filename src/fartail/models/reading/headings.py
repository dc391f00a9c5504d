"""Splits a line of headings, and says which cell of a row is under each."""

import re
from functools import lru_cache

from fartail.models.reading import cells, vocabulary
from fartail.models.reading.cells import Span
from fartail.models.reading.layout import MOST_ALIGNED_COLUMNS, Row
from fartail.models.reading.lines import Kind, Line

_MARK = re.compile(r"^\s*(?:[#%!$@]+|//|variables\s*=)", re.IGNORECASE)
_BRACKETED = r"\([^()]*+\)|\[[^\[\]]*+\]"
_WORD = re.compile(rf"\"[^\"]*+\"|'[^']*+'|(?:{_BRACKETED}|\S)+(?:\s+(?:{_BRACKETED})(?!\S))*")
_UNIT = re.compile(rf"\s*+(?:{_BRACKETED})")
_OPEN_GROUP = re.compile(r"(?<!\S)\((\w+(?: \w+)+)\)")
# Where only single blanks divide the headings, these are known to be one.
_COMPOUND = re.compile(
    r"\S+ (?:id|no|nr|number|name)\.?(?!\S)|(?<!\S)(?:max|min|von|total|tot|avg)\.? \S+"
    r"|(?<!\S)(?:time|load) (?:step|case|factor)(?!\S)",
    re.IGNORECASE,
)


def without_unit(heading: str) -> str:
    return _UNIT.sub("", heading)


def splits(line: Line, name: str = "") -> list[list[str]]:
    """The ways to read the line as headings, the likeliest first. `name` is known to be one."""
    return _splits(line.text, line.delimiter, name)


# Every run of a study prints the same headings.
@lru_cache(maxsize=256)
def _splits(text: str, delimiter: str, name: str) -> list[list[str]]:
    text = _unmarked(text)
    if delimiter:
        return [_tidied(cells.delimited(text, delimiter))]
    found = [cells.delimited(text.strip(" "), "\t")] if "\t" in text.strip() else []
    words = _word_spans(text, name)
    found.append([text[start:end] for start, end in words])
    found.append([text[start:end] for start, end in _phrase_spans(text)])
    compounds = [compound.span() for compound in _COMPOUND.finditer(text)]
    found.append([text[start:end] for start, end in _merged(words, compounds)])
    if found[-1] and found[-1][0].endswith(":"):
        found.append(found[-1][1:])
    if "(" in text:
        found.append(_OPEN_GROUP.sub(r" \1 ", text).split())
    return [_tidied(split) for split in found]


def could_head(line: Line, width: int) -> bool:
    if line.kind not in (Kind.WORDS, Kind.COMMENT) or line.is_message:
        return False
    return not line.cells[0][:1].isdigit() and any(len(split) == width for split in splits(line))


def labels(line: Line, row: Row, name: str, *, partial: bool = False) -> list[str] | None:
    """The heading of each of the row's cells. If `partial`, some cells may have none."""
    width, ways = len(row.cells), splits(line, name)
    if line.delimiter or (row.line.delimiter and row.line.kind is Kind.NUMBERS):
        # A delimiter may close the rows, or the heading, and not the other.
        fitting = (way for way in ways if len(way) <= width and not any(row.cells[len(way) :]))
        if line.delimiter == row.line.delimiter and partial:
            fitting = (way for way in ways if len(way) <= width)
        way = next(fitting, None)
        return way and way + [""] * (width - len(way))
    if row.line.delimiter:
        return None
    counted = next((way for way in ways if len(way) == width), None)
    if counted and not line.text.startswith("  "):
        return counted
    if counted and _is_shifted(line, row):
        counted = None
    aligned = _aligned(line, row, name, flush=bool(counted))
    return aligned if aligned and (partial or all(aligned[1:])) else counted


def _is_shifted(line: Line, row: Row) -> bool:
    """Whether the first cell has no heading, and the first headings stand a cell to the right, as
    where rows start with a printer's carriage control. That they are as many is then by chance."""
    names = _phrase_spans(_unmarked(line.text).expandtabs())
    below = cells.spans(row.line.text.expandtabs())
    if not names[1:] or below[0][1] > names[0][0]:
        return False
    return any(cells.overlapping(name, below)[:1] == [i + 1] for i, name in enumerate(names[:3]))


def heading_spans(line: Line, width: int) -> list[Span]:
    text = _unmarked(line.text)
    ways = (_word_spans(text, ""), _phrase_spans(text)) if cells.is_padded(text) else ()
    return next((way for way in ways if len(way) == width), [])


def _aligned(line: Line, row: Row, name: str, *, flush: bool) -> list[str] | None:
    """By position. If `flush`, only where each heading ends exactly where its cell does."""
    text, below = _unmarked(line.text).expandtabs(), row.line.text.expandtabs()
    if not (cells.is_padded(text) and cells.is_padded(below)):
        return None
    ways = (cells.spans(below), cells.phrase_spans(below))
    columns = next((way for way in ways if len(way) == len(row.cells)), None)
    if columns is None or len(columns) > MOST_ALIGNED_COLUMNS:
        return None
    phrases, words = _phrase_spans(text), _word_spans(text, name)
    if flush and not {end for _, end in phrases} <= {end for _, end in columns}:
        return None
    found = [""] * len(columns)
    for phrase in phrases:
        under = cells.overlapping(phrase, columns)
        parts = [words[i] for i in cells.overlapping(phrase, words)] if under[1:] else [phrase]
        for start, end in parts:
            if len(cells.overlapping((start, end), columns)) > 1:
                return None
            # A heading over no cell at all is that of a column which is blank here.
            if under:
                nearest = min(under, key=lambda i: max(columns[i][0] - end, start - columns[i][1]))
                found[nearest] = f"{found[nearest]} {text[start:end]}".strip()
    return [label.strip("\"'") for label in found]


def _unmarked(text: str) -> str:
    return _MARK.sub(lambda mark: " " * len(mark[0]), text)


def _tidied(split: list[str]) -> list[str]:
    split = [" ".join(heading.strip("\"' ").split()) for heading in split]
    while split and not split[-1]:
        split.pop()
    return split


def _word_spans(text: str, name: str) -> list[Span]:
    """A unit in brackets goes with the word before it, unless the line has only units."""
    words = [word.span() for word in _WORD.finditer(text)]
    if text.lstrip().startswith(("(", "[")) or text.lstrip().startswith("- "):
        return cells.spans(text, vectors=False)
    if " " not in name:
        return words
    whole = re.finditer(rf"(?<!\S){re.escape(name)}(?!\S)", text, re.IGNORECASE)
    return _merged(words, [found.span() for found in whole])


def _phrase_spans(text: str) -> list[Span]:
    found = list[Span]()
    for start, end in cells.phrase_spans(text):
        is_unit = _UNIT.fullmatch(text, start, end) and not vocabulary.UNIT.match(text.lstrip())
        if found and is_unit:
            start = found.pop()[0]
        found.append((start, end))
    return found


def _merged(words: list[Span], compounds: list[Span]) -> list[Span]:
    inside = {position for start, end in compounds for position in range(start + 1, end)}
    found = list[Span]()
    for start, end in words:
        found.append((found.pop()[0] if found and start in inside else start, end))
    return found

"""Lines of text, cut into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby, islice

from fartail.errors import InputError
from fartail.study.tabular.cells import SIGNS, is_missing, is_number, numeral
from fartail.study.tabular.units import is_unit
from fartail.study.tabular.words import REMARKS

Rows = dict[int, list[str]]
# The delimiter of a table with one column, whose lines are not cut at all.
WHOLE = "\0"
_WORD = re.compile(rf'"[^"]*"|(?:[{"".join(SIGNS)}]+ +(?=[\d.]))?\S+')
_COMMENT_MARK = re.compile(r"^\s*(#+|%+|!|//)\s*")
# The lines that a quoted heading may span, and the rows that show where columns lie.
_WRAPPED_LINES, _SAMPLE = 4, 200


def split_head(lines: Sequence[str], delimiter: str) -> Rows:
    """Each line by itself, so that a stray quote in a title swallows nothing."""
    rows: Rows = {}
    index = 0
    while index < len(lines):
        end = index + 1
        if delimiter != " " and lines[index].count('"') % 2:
            later = range(end, min(end + _WRAPPED_LINES, len(lines)))
            closing = next((i for i in later if '"' in lines[i]), index)
            if len(list(_reader(lines[index : closing + 1], delimiter))) == 1:
                end = closing + 1
        rows |= split(lines[index:end], delimiter, index + 1)
        index = end
    return rows


def split(lines: Sequence[str], delimiter: str, first: int) -> Rows:
    """The rows that are not blank, by the number of their first line."""
    if delimiter == " ":
        return {line: row for line, text in enumerate(lines, first) if (row := _words(text))}
    rows, done = {}, 0
    reader = _reader(lines, delimiter)
    for cells in reader:
        if reader.line_num > done + 1 and len(lines) > _WRAPPED_LINES + 1:
            _require_one_row(lines[done : reader.line_num], delimiter, len(cells), first + done)
        if any(row := [cell.strip() for cell in cells]):
            rows[first + done] = row
        done = reader.line_num
    return rows


def _reader(lines: Iterable[str], delimiter: str) -> "csv.Reader":  # type: ignore[name-defined]
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


def _require_one_row(lines: Sequence[str], delimiter: str, width: int, line: int) -> None:
    if sum(text.count(delimiter) >= width - 1 for text in lines if text) > 1:
        raise InputError(f'line {line} opens a quote (") that takes in the next rows. Remove it.')


def _words(text: str) -> list[str]:
    if '"' in text or not text.isascii() or "<" in text or ">" in text:
        text = re.sub(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3})", "'", text)
        return [word.strip('"') for word in _WORD.findall(text)]
    return text.split()


def uncommented(row: list[str]) -> list[str]:
    """A heading may be a comment, though "#" alone may also head a column."""
    return [_COMMENT_MARK.sub("", row[0]) or row[0], *row[1:]] if row else row


def spaced_names(text: str, width: int) -> list[str] | None:
    """The headings of `width` columns between spaces. None unless they can be told apart."""
    bare = _COMMENT_MARK.sub("", text)
    for line in (bare, re.sub(r"^[^:=]*[:=]", "", bare), text):
        words = _words(line)
        if line is bare and words[:1] and words[0].endswith(":") and len(words) > width:
            continue
        bracketed = re.findall(r"[^\s[(]+(?:\s*(?:\[[^]]*\]|\([^)]*\)))*", line)
        with_units: list[str] = []
        for word in bracketed:
            if with_units and len(word) > 1 and is_unit(word):
                word = f"{with_units.pop()} {word}"
            with_units.append(word)
        # A word in brackets is no column's name, even where the count would fit.
        ways = [bracketed] if any(word[:1] in "[(" for word in words) else [words]
        for names in (*ways, re.split(r"\s{2,}|\t", line.strip()), with_units):
            if len(names) == width:
                return names
        if len(words) > width and all(map(REMARKS.fullmatch, words[width:])):
            return words
    return None


def usual_width(rows: Iterable[list[str]]) -> int:
    widths = Counter(len(row) for row in islice(rows, _SAMPLE) if any(map(is_number, row)))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def align(rows: Rows, lines: Sequence[str], width: int) -> dict[int, int]:
    """Put the words of longer and shorter rows in their columns. Returns the lines where that
    cannot be done for certain, each with its first column that is in doubt."""
    full = list(islice((line for line, row in rows.items() if len(row) == width), _SAMPLE))
    full = [line for line in full if any(map(is_number, rows[line]))]
    numeric = [2 * sum(is_number(rows[line][i]) for line in full) > len(full) for i in range(width)]
    spans = _spans([lines[line - 1] for line in full])
    unsure = {}
    for line, row in rows.items():
        if len(row) == width or row[0].startswith("#"):
            continue
        if len(spans) == width and (placed := _placed(lines[line - 1], spans)):
            rows[line] = placed
            continue
        if len(row) > width:
            row = rows[line] = _joined(row)
        if len(row) < width:
            holes = [i for i in range(width) if numeric[i] and i >= len(row)]
            shifted = any(numeric[i] != bool(numeral(cell)) for i, cell in enumerate(row))
            if (holes or shifted) and any(map(is_number, row)):
                unsure[line] = 0 if shifted else numeric.index(True)
    return unsure


def _joined(row: list[str]) -> list[str]:
    """Words in a row are one label or remark."""
    runs = groupby(row, lambda cell: bool(numeral(cell)) or is_missing(cell) or cell[0] in SIGNS)
    return [cell for apart, run in runs for cell in (run if apart else [" ".join(run)])]


def _spans(lines: list[str]) -> list[tuple[int, int]]:
    """The columns of a table that is padded to fixed widths."""
    if not any("  " in line.strip() for line in lines):
        return []
    ink = {i for line in lines for i, letter in enumerate(line) if not letter.isspace()}
    mask = "".join(" x"[i in ink] for i in range(max(ink) + 1))
    return [found.span() for found in re.finditer("x+", mask)]


def _placed(text: str, spans: list[tuple[int, int]]) -> list[str] | None:
    row = [""] * len(spans)
    for found in re.finditer(r"\S+(?: (?![\d.+-])\S+)*", text):
        under = [i for i, (a, b) in enumerate(spans) if found.start() < b and a < found.end()]
        if len(under) != 1 or row[under[0]]:
            return None
        row[under[0]] = found[0]
    return row

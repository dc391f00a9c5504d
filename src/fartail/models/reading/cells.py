"""The ways to split a line into cells."""

import csv
import re
from itertools import pairwise
from typing import TypeAlias

from fartail.models.reading.numbers import NOT_FINITE, Parser
from fartail.models.reading.vocabulary import UNIT

Span: TypeAlias = tuple[int, int]

_BARS = re.compile(r"[|\u2502\u2503\u2551]")
# Brackets that belong to a word, as in v(out) or nan(ind), hold no vector.
_VECTOR = re.compile(
    rf"(?<![^\s,;|\"=()\[\]{{}}])[(\[{{]((?:{NOT_FINITE}|[-+.,;\s\d*]|(?<=[\d.])[eEdD])++)[)\]}}]"
)
_DEEPEST_VECTOR = 3
_ENCLOSED = re.compile(r'"[^"]*+"|\([^()]*+\)|\[[^\[\]]*+\]')
_TOKEN = re.compile(r'"[^"]*+"(?!\S)|\S+')
_PHRASE = re.compile(r"\S+(?: \S+)*")
_GROUP = re.compile(r"[(\[](?:[^()\[\]]|[(\[][^()\[\]]*+[)\]])*+[)\]]|\S+")
# Fixed-width fields run together where a sign, an overflow or a wide number takes the last blank.
_SEAM = re.compile(
    r"(?<=[\d.])(?=[-+]\d*\.\d|\*{3}|-?(?:NaN|Inf|nan|inf))"
    r"|(?<=\*{3})(?=[-+.\d])|(?<=NaN)(?=[-\d])"
    r"|(?<=[\d.][eEdD][+-]\d\d)(?=\d\.\d|-\d)"
)
# ngspice parts its columns with tabs, and the halves of a complex number with a comma too.
_COMPLEX_PAIR = re.compile(r"(?<=\t)([^\s,]++),\t([^\s,]++)(?!,)")
_PADDING = re.compile(r"  |\t")
_DECIMAL_COMMA = re.compile(
    r"(?:(?<!\S)[-+]?[\d.]++ ++|[^\s,](?:  |\t)\s*+)[-+]?\d++,\d"
    r"|\d,\d++(?:[eE][-+]?\d+)?(?:\t|;| ++[-+]?\d)"
)


def split(text: str, parse: Parser) -> tuple[str, list[str]]:
    """The delimiter, which is empty for blanks, and the cells. Each entry of a vector is one."""
    flat = _without_vectors(_COMPLEX_PAIR.sub(r" \1  \2 ", text) if ",\t" in text else text)
    bare = _ENCLOSED.sub("", flat) if "," in flat or ";" in flat else ""
    delimiter = "|" if _BARS.search(flat) else ";" if ";" in bare else ""
    if not delimiter and "," in bare and not has_decimal_commas(_ENCLOSED.sub("", text)):
        delimiter = ","
    if not delimiter:
        return "", [flat[start:end].strip('"') for start, end in spans(flat, vectors=False)]
    return delimiter, [part for cell in delimited(flat, delimiter) for part in _parts(cell, parse)]


def has_decimal_commas(text: str) -> bool:
    return bool(_DECIMAL_COMMA.search(text))


def delimited(text: str, delimiter: str) -> list[str]:
    """A delimiter within quotes or brackets, as in v(a,b), is part of its cell."""
    if delimiter == "|":
        text = _BARS.sub("|", text).strip().removeprefix("|").removesuffix("|")
    if "(" in text or "[" in text:
        text = _ENCLOSED.sub(lambda found: found[0].replace(delimiter, "\x1f"), text)
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = text.split(delimiter)
    return [cell.replace("\x1f", delimiter).strip() for cell in cells]


def spans(text: str, *, vectors: bool = True) -> list[Span]:
    """Where the cells are, in a line that blanks divide."""
    found = []
    for token in _TOKEN.finditer(_without_vectors(text) if vectors else text):
        start, end = token.span()
        for seam in _SEAM.finditer(token[0]):
            found.append((start, token.start() + seam.start()))
            start = found[-1][1]
        found.append((start, end))
    return found


def phrase_spans(text: str) -> list[Span]:
    """Where the cells are if it takes two blanks to divide them."""
    return [phrase.span() for phrase in _PHRASE.finditer(text)]


def is_padded(text: str) -> bool:
    """Only in a padded line does the position of a cell say anything."""
    return bool(_PADDING.search(text.rstrip()))


def overlapping(span: Span, others: list[Span]) -> list[int]:
    return [i for i, (start, end) in enumerate(others) if start < span[1] and span[0] < end]


def regroupings(text: str, delimiter: str, parse: Parser) -> list[list[str]]:
    """Other splits of a row, in which a label of several words or a whole vector is one cell."""
    if delimiter:
        return [delimited(text, delimiter)]
    text = _COMPLEX_PAIR.sub(r"(\1,\2)", text)
    found = [delimited(text, "\t")] if "\t" in text else []
    phrases = _PHRASE.findall(text)
    if all(parse(phrase.split()[0]) is None or " " not in phrase for phrase in phrases):
        found.append(phrases)
    if "(" in text or "[" in text:
        found.append(_GROUP.findall(text))
    return found


def without_units(cells: list[str], parse: Parser) -> list[str]:
    """The cells of "2 s 5 MPa" or "2 5 yielded" that hold numbers, with any label before them."""
    is_number = [parse(cell) is not None for cell in cells]
    end = max((i + 1 for i, number in enumerate(is_number) if number), default=0)
    return [
        cell
        for i, cell in enumerate(cells[:end])
        if is_number[i] or not (i and is_number[i - 1] and UNIT.fullmatch(cell))
    ]


def sliced(text: str, columns: list[Span]) -> list[str]:
    """The fields of a line that ends where the last of some right-aligned columns does."""
    edges = [0, *(end for _, end in columns)]
    if len(text.rstrip()) != edges[-1]:
        return []
    return [text[start:end].strip() for start, end in pairwise(edges)]


def with_words_joined(cells: list[str], parse: Parser) -> list[str]:
    joined, in_words = list[str](), False
    for cell in cells:
        is_word = parse(cell) is None
        if is_word and in_words:
            joined[-1] += " " + cell
        else:
            joined.append(cell)
        in_words = is_word
    return joined


def _without_vectors(text: str) -> str:
    """Blanks take the place of brackets, so every number stays where it was."""
    if "(" not in text and "[" not in text and "{" not in text:
        return text
    for _ in range(_DEEPEST_VECTOR):
        text, count = _VECTOR.subn(_unbracketed, text)
        if not count:
            break
    return text


def _unbracketed(vector: re.Match[str]) -> str:
    if not vector[1].strip("-*, ") and "***" not in vector[1]:
        return vector[0]
    # One number in round brackets may be a footnote, a column's number or a negative amount.
    if vector[0][0] == "(" and len(vector[1].replace(",", " ").split()) == 1:
        return vector[0]
    return " " + vector[1].replace(",", " ").replace(";", " ") + " "


def _parts(cell: str, parse: Parser) -> list[str]:
    parts = cell.split()
    return parts if parts[1:] and all(parse(part) is not None for part in parts) else [cell.strip()]

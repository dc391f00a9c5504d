"""Rows of limits, statistics and totals that give themselves away by their labels.

A row is left out when two signs agree: its words, its break with the other labels, its value. One
sign alone could be a specimen's, so it is refused, with the line.
"""

import re
from collections import Counter

from fartail.study.tabular import words
from fartail.study.tabular.cells import is_number
from fartail.study.tabular.coincidences import LIKELY, SURE, TIES, Match
from fartail.study.tabular.labels import mentions_summary, names_summary, shape
from fartail.study.tabular.readings import Readings

_IDENTIFIER = re.compile(r"[^\W\d]{0,4}[ _#.-]?\d[\w./-]*\*?")
_SHARE = re.compile(r"[\d.,]+ ?%")
# Words in a larger share of the rows are a category of specimens.
_CATEGORY = 0.25
# A label such as "S355" beside 355 is a grade. Below this it may be a specimen's number by chance.
_LEAST_GRADE = 100


def sift_by_labels(readings: Readings) -> None:
    odd = [line for line in readings.kept() if _is_odd(readings, line)]
    ordinary = sorted(set(readings.kept()).difference(odd))
    for line in odd:
        _judge(readings, line, ordinary)
    if readings.labels.series:
        _check_regular(readings)


def _texts(readings: Readings, line: int) -> list[str]:
    """The row's words, up to an empty column that may divide it from a table beside it."""
    row, column = readings.rows[line], readings.column
    end = next((i for i in range(column + 1, len(row)) if not row[i]), len(row))
    return [
        cell for i, cell in enumerate(row[:end]) if cell and i != column and not is_number(cell)
    ]


def _is_symbol(text: str) -> bool:
    return bool(words.SYMBOL.fullmatch(words.plain(text)))


def _is_odd(readings: Readings, line: int) -> bool:
    label, labels = readings.label(line), readings.labels
    if labels.series:
        return not labels.is_regular(label) or _ends_letters(readings, line)
    texts = [label] if label else _texts(readings, line)
    named = any(mentions_summary(text) or _is_symbol(text) for text in texts)
    if labels.column is None:
        # Where rows have no labels, words in front of a value are one.
        return named or any(text in readings.rows[line][: readings.column] for text in texts)
    return named or not label


def _ends_letters(readings: Readings, line: int) -> bool:
    """Whether it is an "s" or an "n" under specimens A, B, C."""
    label = readings.label(line)
    if shape(label) != "a" or not _is_symbol(label):
        return False
    others = {readings.label(own) for own in readings.values if own != line}
    return label not in others and chr(ord(label) - 1) not in others


def _match(readings: Readings, line: int, ordinary: list[int]) -> Match | None:
    """The best with all the rows, those above, or the batch just above or below."""
    above, below = [n for n in ordinary if n < line], [n for n in ordinary if n > line]
    found = []
    for lines in (ordinary, above, readings.batches(above)[-1], readings.batches(below)[0]):
        if own := readings.statistics(lines):
            found += own.matches(readings.values[line], readings.places[line])
    return min(found, key=lambda match: match.chance, default=None)


def _judge(readings: Readings, line: int, ordinary: list[int]) -> None:
    label, labels, value = readings.label(line), readings.labels, readings.values[line]
    texts = [label] if label else _texts(readings, line)
    text = next(filter(mentions_summary, texts), " ".join(texts))
    amid = bool(ordinary) and ordinary[0] < line < ordinary[-1]
    apart = bool(labels.series) or not label
    # Amid the data, a word such as "max" in a row with no label may be a remark on a specimen.
    named = names_summary(text, readings.heading) or (_SHARE.fullmatch(text) and not amid)
    if apart and ordinary and named and (label or not amid):
        readings.left_out[line] = f'"{text}"'
        return
    match, others = _match(readings, line, ordinary), readings.statistics(ordinary)
    inside = others is not None and others.low <= value <= others.high
    worded, plain = mentions_summary(text), words.plain(text)
    identifier = _IDENTIFIER.fullmatch(plain) and not (worded or words.PERCENTILE.fullmatch(plain))
    variant = (labels.is_variant(label) or (not label and words.BATCH.search(plain))) and not worded
    tie = match is not None and match.statistic in TIES
    chance = match.chance if match else 1.0
    if identifier:
        plausible = amid or (inside and not readings.is_round(line))
    else:
        between = {line - 1, line + 1} <= set(ordinary) and not readings.is_round(line)
        plausible = (amid and inside and not text) or (between and not labels.is_naming)
    if match and (worded or _is_symbol(text)):
        readings.left_out[line] = f'"{text}", the {match.statistic}'
    elif apart and _is_symbol(text) and others and others.is_far(value):
        readings.left_out[line] = f'"{text}"'
    elif match and chance < (SURE if amid or identifier or tie else LIKELY) and not variant:
        quoted = f'"{text}", ' if text else ""
        readings.left_out[line] = f"{quoted}the {match.statistic} of other rows"
    elif not worded and (tie or chance > LIKELY) and (variant or plausible):
        readings.remarks[line] = f'labelled "{text}"' if text else "with no label"
    else:
        raise readings.doubt(line, f'is labelled "{text}"' if text else "has no label")


def _check_regular(readings: Readings) -> None:
    """A row may be numbered like a specimen, and still be none."""
    texts = {line: _texts(readings, line) for line in readings.kept()}
    counts = Counter(text for own in texts.values() for text in own)
    ends = (min(texts, default=0), max(texts, default=0))
    for line, own in texts.items():
        label, value = readings.label(line), readings.values[line]
        for text in own:
            rare = text != label and counts[text] <= _CATEGORY * len(texts) + 1 < len(texts)
            leading = text in readings.rows[line][: readings.column]
            if rare and (leading or line == ends[1]) and names_summary(text):
                raise readings.doubt(line, f'says "{text}"', "remove those words")
        graded = line in ends and value >= _LEAST_GRADE and counts[label] == 1
        if graded and f"{value:g}" in re.findall(r"(?<=\D)\d+", label):
            raise readings.doubt(line, f'has its own value in its label, "{label}"')

"""The column that names the specimens, and the labels that break its pattern."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from fartail.study.tabular import words
from fartail.study.tabular.cells import is_missing, is_number
from fartail.study.tabular.splitting import Rows
from fartail.study.tabular.units import split_heading

# The share of rows that must follow a pattern for it to be one, and the rows that are looked at.
_MOST, _SAMPLE = 0.6, 2000
# The share of labels that must differ to name specimens, and what a plain count loses of its share.
_DISTINCT, _COUNTER_PENALTY = 0.4, 0.15
_LONGEST = 80


def shape(label: str) -> str:
    """ "S7" and "S12" have one shape, and so have "A" and "B"."""
    return "a" if re.fullmatch("[A-Za-z]", label) else re.sub(r"\d+", "0", label.casefold())


def outline(label: str) -> str:
    """ "S7" and "TB12" have one outline."""
    return re.sub(r"[^\W\d]{1,4}", "a", shape(label))


def mentions_summary(text: str) -> bool:
    if len(text) > _LONGEST or is_number(text):
        return False
    text = words.plain(text)
    return bool(words.STATISTIC.search(text) or words.LIMIT.search(text))


def names_summary(text: str, heading: str = "") -> bool:
    """Whether it says nothing but that. "Spec 13" and "max load rig" may be specimens."""
    if not mentions_summary(text):
        return False
    text = words.plain(split_heading(text)[0])
    if re.fullmatch(r"[^\W\d]{2,4}[ ._#-]*\d+", text):
        return False
    rest = words.LIMIT.sub(" ", words.STATISTIC.sub(" ", text))
    own = set(re.findall(r"[^\W\d_]+", words.plain(heading)))
    return set(re.findall(r"[^\W\d_]+", words.FILLER.sub(" ", rest))) <= own


def is_counter(cells: list[str]) -> bool:
    """Whether the cells number their rows."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 20]
    steps = [b - a for a, b in pairwise(numbers)]
    whole = len(numbers) >= _MOST * sum(map(is_number, cells))
    return whole and len(steps) > 1 and steps.count(1) >= _MOST * len(steps)


@dataclass(frozen=True)
class Labels:
    """`series` are the shapes that specimens' labels share. It is empty where each has a name of
    its own. `is_naming` says whether the series tells specimens apart, as a batch's name does not.
    `column` is None where there are no labels."""

    column: int | None = None
    series: frozenset[str] = frozenset()
    commonest: str = ""
    example: str = ""
    is_naming: bool = False

    @classmethod
    def of(cls, rows: Rows, values: int | None) -> "Labels":
        """The column, other than that of the `values`, that best tells the rows apart."""
        sample = list(islice(rows.values(), _SAMPLE))
        best, merit = cls(), (False, -1.0)
        for column in range(max(map(len, sample), default=0)):
            cells = [row[column] if column < len(row) else "" for row in sample]
            counts = Counter(map(shape, cells))
            # "Spec 1", "Spec 2" and so on are specimens, whatever "spec" means alone.
            cells = [
                c for c in cells if 2 * counts[shape(c)] > len(cells) or not mentions_summary(c)
            ]
            filled = [cell for cell in cells if not is_missing(cell)]
            if column == values or not filled or len(filled) < _MOST * len(cells):
                continue
            numeric = 2 * sum(map(is_number, filled)) > len(filled)
            whole = [int(cell) for cell in filled if cell.isdecimal() and len(cell) < 20]
            rising = not column and len(whole) > 2 and whole == sorted(set(whole))
            if numeric and not (is_counter(filled) or (rising and 2 * len(whole) > len(filled))):
                continue
            found = cls._pattern(column, filled)
            # Words say more than a count of rows, which a frame's index gives to summaries too.
            distinct = round(len(set(filled)) / len(filled), 1) - _COUNTER_PENALTY * numeric
            naming = bool(found.series) and distinct > _DISTINCT
            if (naming, distinct) > merit:
                best, merit = replace(found, is_naming=naming), (naming, distinct)
        return best

    @classmethod
    def _pattern(cls, column: int, labels: list[str]) -> "Labels":
        shapes = Counter(map(shape, labels))
        commonest = shapes.most_common(1)[0][0]
        example = next(label for label in labels if shape(label) == commonest)
        repeated = {own for own, count in shapes.items() if count > 1}
        # Summaries, such as "Mean" under each batch, repeat too, but have no number.
        numbered = {own for own in repeated if "0" in own}
        outlines = Counter(outline(label) for label in labels if re.search(r"\d", label))
        for usual, _ in outlines.most_common(1):
            alike = {shape(label) for label in labels if outline(label) == usual}
            if sum(shapes[own] for own in numbered) < _MOST * len(labels):
                numbered |= alike
        for series in (numbered, repeated):
            if sum(shapes[own] for own in series) >= _MOST * len(labels):
                return cls(column, frozenset(series), commonest, example)
        if shapes[commonest] > 2 and "0" in commonest and 3 * shapes[commonest] > len(labels):
            return cls(column, frozenset(numbered), commonest, example)
        return cls(column)

    def label(self, row: list[str]) -> str:
        return row[self.column] if self.column is not None and self.column < len(row) else ""

    def is_regular(self, label: str) -> bool:
        own = shape(label)
        if own == self.commonest and own:
            return True
        text = words.plain(label)
        return own in self.series and not (mentions_summary(label) or words.PERCENTILE.match(text))

    def is_variant(self, label: str) -> bool:
        """Whether it is a regular label with something added, as "S7b" and "S7 (retest)" are."""
        own = shape(label)
        if words.SPECIMEN.search(words.plain(label)):
            return True
        return "%" not in own and any(
            "0" in usual and own.startswith(usual) and (usual != "0" or len(own) < 4)
            for usual in self.series
        )

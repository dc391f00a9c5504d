"""Summaries in a table of runs. They are refused, since no account could say they were left out."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from statistics import median

import numpy as np

from fartail.errors import InputError
from fartail.study.tabular import words
from fartail.study.tabular.cells import last_place, numeral
from fartail.study.tabular.coincidences import LEAST, LIKELY, LONGEST_BLOCK, RARE, Statistics
from fartail.study.tabular.labels import Labels, is_counter, names_summary
from fartail.study.tabular.splitting import Rows

# Runs may well be named "min" or "max", but not in so many last rows of a table.
_LAST = 6
_SAMPLE = 50


def require_only_runs(
    rows: Rows, numeric: Sequence[int], formulas: Mapping[int, str], choices: Collection[int]
) -> None:
    """`numeric` are the columns of numbers, and `formulas` those that sum up other rows. The texts
    in the columns of `choices` are inputs' values, and no labels."""
    if choices:
        rows = {n: ["" if i in choices else c for i, c in enumerate(r)] for n, r in rows.items()}
    labels = Labels.of(rows, None)
    odd = [
        n for n, row in rows.items() if labels.series and not labels.is_regular(labels.label(row))
    ]
    numeric = [column for column in numeric if column != labels.column]
    found = (formulas.items(), _by_words(rows, odd, labels), _by_values(rows, numeric, odd, labels))
    for line, sign in (summary for some in found for summary in some):
        raise InputError(
            f"line {line} is a summary ({sign}), not data. Remove it, or if it is a run, move it "
            "in among the others and label it like them."
        )


def require_no_statistic(labels: Sequence[object]) -> None:
    """The same for a frame's row labels, which are all that is looked at."""
    for place in range(max(0, len(labels) - _LAST), len(labels)):
        if isinstance(label := labels[place], str) and _names_statistic(label):
            raise InputError(f'row {place} is a summary ("{label}"), not data. Drop it.')


def _names_statistic(text: str) -> bool:
    return names_summary(text) and bool(words.STATISTIC.search(words.plain(text)))


def _by_words(rows: Rows, odd: list[int], labels: Labels) -> Iterator[tuple[int, str]]:
    for line in list(rows)[-_LAST:]:
        yield from ((line, f'"{text}"') for text in rows[line][:2] if _names_statistic(text))
    for line in odd if labels.is_naming else ():
        text = labels.label(rows[line])
        if names_summary(text) and not words.REFERENCE_RUN.search(words.plain(text)):
            yield line, f'"{text}"'


def _by_values(
    rows: Rows, numeric: list[int], odd: list[int], labels: Labels
) -> Iterator[tuple[int, str]]:
    """Rows at either end, or with an odd label, whose values are all one statistic of others."""
    lines, cells = list(rows), list(rows.values())
    numeric = [i for i in numeric if not is_counter([row[i] for row in cells[:_SAMPLE] if row[i:]])]
    if len(lines) <= LEAST or not numeric or (labels.is_naming and not odd):
        return
    table = [np.fromiter((_value(row, i) for row in cells), float) for i in numeric]
    steps = [median(last_place(r[i]) if r[i:] else 1 for r in cells[:_SAMPLE]) for i in numeric]
    places = np.searchsorted(lines, odd[:_SAMPLE]).tolist()
    spans = [(at, slice(before + 1, at)) for before, at in zip([-1, *places], places, strict=False)]
    for index in (0, *range(max(LEAST, len(lines) - LONGEST_BLOCK), len(lines))):
        if not labels.is_naming or lines[index] in odd:
            spans.append((index, slice(index) if index else slice(1, None)))
    for index, span in spans:
        chances: list[dict[str, float]] = []
        for column, values, step in zip(numeric, table, steps, strict=True):
            if np.isfinite(values[index]) and (own := Statistics.of(values[span], step)):
                found = own.matches(float(values[index]), last_place(cells[index][column]))
                chances.append(dict(reversed(found)))
                if not found:
                    break
        # Unless a row is last or is labelled apart, many others had the same chance to match.
        least = RARE if index == len(lines) - 1 else RARE / LONGEST_BLOCK**2
        least = LIKELY if lines[index] in odd else least
        for name in sorted(set.intersection(*map(set, chances))) if chances else ():
            # A run that was made twice may be the least or the greatest in every column.
            rare = math.prod(own[name] for own in chances) < least
            if rare and cells.count(cells[index]) == 1:
                yield lines[index], f"the {name} of other rows"


def _value(row: list[str], column: int) -> float:
    try:
        return float(row[column])
    except (IndexError, ValueError):
        found = numeral(row[column]) if row[column:] else None
        return found.value if found else math.nan

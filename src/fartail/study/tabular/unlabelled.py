"""Rows of limits, statistics and totals that only their values and their places give away."""

from dataclasses import replace
from itertools import pairwise
from statistics import median

from fartail.errors import InputError
from fartail.study.tabular.coincidences import (
    COMMON,
    LEAST,
    LONGEST_BLOCK,
    RARE,
    SURE,
    trailing_block,
)
from fartail.study.tabular.readings import Readings

# So few rows beyond a gap are no batch of tests. More batches than this are not searched singly.
_FEW, _MOST_BATCHES = 3, 100
# A limit lies so many standard deviations from the results, of which at most this share is round.
_CLEAR, _ROUND_SHARE = 3.5, 0.2
# Batches differ by fewer standard deviations than this, even as halves of a sorted column.
_UNLIKE = 4.0
_MOVE = "move it in among the others"


def sift_by_values(readings: Readings) -> None:
    _end_of(readings, readings.kept(), top=False)
    if 1 < len(batches := readings.batches(readings.kept())) <= _MOST_BATCHES:
        for batch in batches:
            _end_of(readings, batch, top=False)
    _end_of(readings, readings.kept()[::-1], top=True)
    _unlike_batches(readings)
    if not readings.labels.is_naming:
        _subtotals(readings)
        _beyond_gaps(readings)
        _round_ends(readings)


def _end_of(readings: Readings, lines: list[int], *, top: bool) -> None:
    """Statistics of some `lines` that stand at their end."""
    values, places = ([own[line] for line in lines] for own in (readings.values, readings.places))
    block, chance = trailing_block(values, places, readings.step(lines))
    if not block or not block[0]:
        return
    tail, others = lines[-len(block) :], readings.statistics(lines[: -len(block)])
    marked = len(block) > 1 or (others is not None and others.is_far(values[-1]))
    sign = f"equals the {block[0].statistic} of the others"
    if readings.labels.is_naming:
        if marked and all(block) and chance < SURE:
            raise readings.doubt(tail[0], sign, _MOVE)
    elif all(block) and marked and chance < SURE:
        for line, match in zip(tail, filter(None, block), strict=True):
            readings.left_out[line] = f"the {match.statistic} of other rows"
    elif chance < (COMMON if all(block) and not top else RARE):
        raise readings.doubt(tail[0], sign, _MOVE)
    elif all(block) and not top:
        readings.remarks[tail[0]] = f"which {sign}"


def _subtotals(readings: Readings) -> None:
    """A sum or a mean of the rows above, in the midst of the column."""
    total, step = 0.0, readings.step(kept := readings.kept())
    for count, line in enumerate(kept):
        value, place = readings.values[line], readings.places[line]
        if count >= LEAST and abs(value - total) <= place / 2 < RARE * abs(total):
            raise readings.doubt(line, "equals the sum of the rows above it", "move it to the top")
        if count >= LEAST and place < step / 2 and abs(value - total / count) <= place / 2:
            raise readings.doubt(line, "equals the mean of the rows above it", "move it to the top")
        total += value


def _unlike_batches(readings: Readings) -> None:
    """What follows a gap or a title may be another table, of another quantity."""
    batches = replace(readings, bridges=()).batches(readings.kept())
    for first, second in pairwise(batches[:_MOST_BATCHES]):
        above, below = readings.statistics(first), readings.statistics(second)
        if not (above and below and len(first) > _FEW):
            continue
        if abs(above.mean - below.mean) > _UNLIKE * max(above.std, below.std):
            raise InputError(
                f"line {second[0]} starts a block of values quite unlike those above it. If it is "
                "another table, save it by itself. If not, close the gap."
            )


def _beyond_gaps(readings: Readings) -> None:
    batches = readings.batches(kept := readings.kept())
    if len(batches) < 2 or 2 * len(batches) > len(kept) + 1:
        return
    for batch in (batches[-1], batches[0]):
        lines = [line for line in kept if not batch[0] <= line <= batch[-1]]
        others = readings.statistics(lines)
        if others is None or 2 * len(batch) > len(lines) or len(batch) > LONGEST_BLOCK:
            continue
        far = [line for line in batch if others.is_far(readings.values[line])]
        few = len(batch) <= _FEW and len(batch) < median(map(len, batches)) / 2 + 1
        # What stands above the results is given beforehand, and so is round.
        if far or (few and (batch is batches[-1] or any(map(readings.is_round, batch)))):
            raise readings.doubt((far or batch)[0], "stands apart from the others", "close the gap")


def _round_ends(readings: Readings) -> None:
    """Round numbers at either end, well clear of results that are all given more finely."""
    kept = readings.kept()
    results = [line for line in kept if not readings.is_round(line)]
    others = readings.statistics(results)
    if others is None or len(kept) - len(results) > max(_FEW, _ROUND_SHARE * len(kept)):
        return
    cells = max(sum(map(bool, readings.rows[line])) for line in results)
    for line in (line for line in kept if not results[0] <= line <= results[-1]):
        if sum(map(bool, readings.rows[line])) > cells:
            raise readings.doubt(line, "is a round number with a remark", _MOVE)
        if abs(readings.values[line] - others.mean) > _CLEAR * others.std:
            finer = readings.places[line] > readings.step(results)
            if finer or readings.values[line] < others.mean:
                raise readings.doubt(line, "is a round number, far from the others", _MOVE)

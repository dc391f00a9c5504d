"""From millions of sorted samples to the few thousand cells of a `Law`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fartail.arrays import Floats, Ints
from fartail.compiled import compiled
from fartail.errors import ModelError
from fartail.results.law import Law

CELLS = 3000
_MOST_LOOKED_AT = 200_000


@dataclass(frozen=True)
class Cells:
    """The cells that hold samples, with `counts` by block, group and cell.

    If any runs failed, they are a last cell whose outputs are NaN.
    """

    lower: Floats
    upper: Floats
    centre: Floats
    counts: Floats

    @property
    def real(self) -> slice:
        return slice(len(self.centre) - int(np.isnan(self.centre[-1])))

    def law(self, mass: Floats, draws: int = 0) -> Law:
        real = self.real
        if not real.stop:
            raise ModelError("Every run that the estimate rests on failed. Mend the model.")
        limits = (self.lower[real], self.upper[real], self.centre[real])
        return Law(
            *limits, mass[:, real], np.zeros(real.stop), mass[:, real.stop :].sum(axis=1), draws
        )

    def with_failed(self, counts: Floats) -> "Cells":
        if not counts.any():
            return self
        lower, upper, centre = (np.append(v, np.nan) for v in (self.lower, self.upper, self.centre))
        return Cells(lower, upper, centre, np.concatenate([self.counts, counts[..., None]], axis=2))


class Weighted(NamedTuple):
    """`groups` goes with the last axis of the other two. Samples of weight 0 are passed over."""

    outputs: Floats
    weights: Floats
    groups: Ints


def leave_one_out(by_group: Floats) -> Floats:
    """The total over the first axis, followed by the total without each group."""
    total = by_group.sum(axis=0)
    return np.concatenate([total[None], np.maximum(total - by_group, 0)])


def tally(blocks: Sequence[Sequence[Floats]], cuts: Floats, most: int = CELLS) -> Cells:
    """Count samples, given as one sorted array for each block and group.

    Cells are closed above and hold about equally many samples, fewer towards both ends. None
    straddles one of `cuts`, and a value that many samples share gets a cell to itself.
    """
    sizes = np.array([[len(row) for row in block] for block in blocks])
    blocks = [[row[: row.searchsorted(np.nan)] for row in block] for block in blocks]
    cuts = np.union1d(cuts, _even_cuts([row for block in blocks for row in block], most))
    size = len(cuts) + 1
    counts = np.zeros((len(blocks), len(blocks[0]), size))
    lower, upper, total = np.full(size, np.inf), np.full(size, -np.inf), np.zeros(size)
    for b, block in enumerate(blocks):
        for g, row in enumerate(block):
            _count(np.ascontiguousarray(row, float), cuts, counts[b, g], total, lower, upper)
    held = np.flatnonzero(lower <= upper)
    lower, upper, counts = lower[held], upper[held], counts[:, :, held]
    centre = np.clip(total[held] / counts.sum(axis=(0, 1)), lower, upper)
    return Cells(lower, upper, centre, counts).with_failed(sizes - counts.sum(axis=2))


@compiled
def _count(
    row: Floats, cuts: Floats, counts: Floats, total: Floats, lower: Floats, upper: Floats
) -> None:
    """`row` and `cuts` are both sorted, so one pass through them will do."""
    cell = 0
    for value in row:
        while cell < len(cuts) and cuts[cell] < value:
            cell += 1
        counts[cell] += 1
        total[cell] += value
        lower[cell] = min(lower[cell], value)
        upper[cell] = max(upper[cell], value)


def weigh(parts: Sequence[Weighted], group_count: int, cuts: Floats) -> Cells:
    """The same cells for samples with weights of their own, which take the place of counts."""
    outputs = [part.outputs.ravel() for part in parts]
    stride = 1 + sum(map(len, outputs)) // 20_000
    sample = np.sort(np.concatenate([values[::stride] for values in outputs]))
    sample = sample[: sample.searchsorted(np.nan)] if not np.isnan(sample[0]) else np.zeros(1)
    ends = sample[[min(8, len(sample) - 1), -min(9, len(sample))]]
    extremes = [values[(values < ends[0]) | (values > ends[1])][:300] for values in outputs]
    cuts = np.unique(np.concatenate([cuts, _even_cuts([sample], CELLS // 3), *extremes]))
    # A length of 2^k - 1 lets the search run without branches.
    cuts = np.append(cuts, np.full(2 ** len(cuts).bit_length() - 1 - len(cuts), np.inf))
    size = len(cuts) + 1
    counts, total = np.zeros((size, group_count)), np.zeros(size)
    lower, upper = np.full(size, np.inf), np.full(size, -np.inf)
    failed = np.zeros((1, group_count))
    for part, values in zip(parts, outputs, strict=True):
        groups = (part.groups % group_count).astype(np.int64)
        cells = np.zeros(len(groups), dtype=np.int64)
        if len(lost := np.isnan(values).nonzero()[0]):
            failed += np.bincount(
                groups[lost % len(groups)], part.weights.ravel()[lost], group_count
            )
        _add(values, part.weights.ravel(), groups, cuts, cells, counts, total, lower, upper)
    held = np.flatnonzero(lower <= upper)
    lower, upper, counts = lower[held], upper[held], counts[held].T[None]
    centre = np.clip(total[held] / counts.sum(axis=(0, 1)), lower, upper)
    return Cells(lower, upper, centre, counts).with_failed(failed)


@compiled
def _add(
    outputs: Floats,
    weights: Floats,
    groups: Ints,
    cuts: Floats,
    cells: Ints,
    counts: Floats,
    total: Floats,
    lower: Floats,
    upper: Floats,
) -> None:
    width = len(groups)
    for start in range(0, len(outputs), max(width, 1)):
        row, step = outputs[start : start + width], (len(cuts) + 1) // 2
        for j in range(width):
            cells[j] = 0
        while step:  # one binary search for each sample, all in step
            for j in range(width):
                cells[j] += step * (cuts[cells[j] + step - 1] < row[j])
            step //= 2
        for j in range(width):
            cell, weight = cells[j], weights[start + j]
            if weight > 0 and not math.isnan(row[j]):
                counts[cell, groups[j]] += weight
                total[cell] += weight * row[j]
                lower[cell], upper[cell] = min(lower[cell], row[j]), max(upper[cell], row[j])


def _even_cuts(rows: list[Floats], most: int) -> Floats:
    stride = 1 + sum(map(len, rows)) // _MOST_LOOKED_AT
    sample = np.concatenate([row[i % stride :: stride] for i, row in enumerate(rows)])
    if len(rows) > 1:
        sample.sort()
    if len(sample) <= most:
        return sample
    even = sample[np.linspace(0, len(sample) - 1, most).astype(int)]
    ranks = np.unique(np.geomspace(1, len(sample) / 20, most // 10).astype(int)) - 1
    # The thinned sample misses the extremes, so those come from each row's own ends.
    ends = np.sort(np.concatenate([part for row in rows for part in (row[:40], row[40:][-40:])]))
    starts = np.flatnonzero(np.append(True, sample[1:] != sample[:-1]))
    repeats = np.diff(starts, append=len(sample))
    commonest = np.argpartition(-repeats, min(most // 10, len(starts) - 1))[: most // 10 + 1]
    shared = np.append(
        even[1:][even[1:] == even[:-1]], sample[starts[commonest[repeats[commonest] > 2]]]
    )
    return np.concatenate(
        [
            even,
            sample[ranks],
            sample[-1 - ranks],
            ends[:40],
            ends[-40:],
            shared,
            np.nextafter(shared, -np.inf),
        ]
    )

"""From millions of sorted samples to the few thousand cells of a `Law`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats, Ints
from fartail.results.law import Law

CELLS = 3000
_MOST_LOOKED_AT = 200_000


@dataclass(frozen=True)
class Cells:
    """The cells that hold samples, with `counts` by block, group and cell."""

    lower: Floats
    upper: Floats
    centre: Floats
    counts: Floats

    def law(self, mass: Floats, draws: int = 0) -> Law:
        return Law(self.lower, self.upper, self.centre, mass, np.zeros(len(self.lower)), draws)


def leave_one_out(by_group: Floats) -> Floats:
    """The total over the first axis, followed by the total without each group."""
    total = by_group.sum(axis=0)
    return np.concatenate([total[None], np.maximum(total - by_group, 0)])


def tally(blocks: Sequence[Sequence[Floats]], cuts: Floats, most: int = CELLS) -> Cells:
    """Count samples, given as one sorted array for each block and group.

    Cells are closed above and hold about equally many samples, fewer towards both ends. None
    straddles one of `cuts`, and a value that many samples share gets a cell to itself.
    """
    cuts = np.union1d(cuts, _even_cuts([row for block in blocks for row in block], most))
    size = len(cuts) + 1
    counts = np.zeros((len(blocks), len(blocks[0]), size))
    lower, upper, total = np.full(size, np.inf), np.full(size, -np.inf), np.zeros(size)
    for b, block in enumerate(blocks):
        for g, row in enumerate(block):
            bounds = np.concatenate([[0], np.searchsorted(row, cuts, "right"), [len(row)]])
            counts[b, g] = np.diff(bounds)
            held = np.flatnonzero(counts[b, g])
            if len(held):
                lower[held] = np.minimum(lower[held], row[bounds[held]])
                upper[held] = np.maximum(upper[held], row[bounds[held + 1] - 1])
                total[held] += np.add.reduceat(row, bounds[held])
    held = np.flatnonzero(lower <= upper)
    lower, upper, counts = lower[held], upper[held], counts[:, :, held]
    return Cells(lower, upper, np.clip(total[held] / counts.sum(axis=(0, 1)), lower, upper), counts)


def weigh(outputs: Floats, weights: Floats, groups: Ints, group_count: int, cuts: Floats) -> Cells:
    """The same cells for samples with weights of their own, which take the place of counts."""
    order = np.argsort(outputs)
    outputs, weights = outputs[order], weights[order]
    ends = outputs.searchsorted(np.union1d(cuts, _even_cuts([outputs], CELLS // 2)), "right")
    bounds = np.unique(np.concatenate([[0, len(outputs)], ends]))
    size = len(bounds) - 1
    slots = np.repeat(np.arange(size), np.diff(bounds)) + size * groups[order]
    counts = np.bincount(slots, weights, size * group_count).reshape(1, group_count, size)
    lower, upper = outputs[bounds[:-1]], outputs[bounds[1:] - 1]
    centre = np.add.reduceat(weights * outputs, bounds[:-1]) / counts.sum(axis=(0, 1))
    return Cells(lower, upper, np.clip(centre, lower, upper), counts.astype(float))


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

"""Values that many runs share: at a limit, on a grid, or at a few states of their own."""

from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats, Ints, Mask

# A grid of more steps than this is as good as none. One is continued this far past the runs.
_MOST_STEPS, _BEYOND = 100_000, 1000


@dataclass(frozen=True)
class Ties:
    """A smooth prediction from `starts[i]` to `ends[i]` stands for the value `atoms[i]`. Without
    that, a surrogate's ripple would split a plateau between the two sides of a limit. If the values
    are `rounded`, that is all their scatter."""

    atoms: Floats
    starts: Floats
    ends: Floats
    rounded: bool = False

    @classmethod
    def of(cls, values: Floats) -> "Ties":
        """A value that several runs share takes the predictions that are nearer to it than to any
        other run's. The least and the greatest take all that lie beyond."""
        seen, counts = np.unique(values[np.isfinite(values)], return_counts=True)
        if len(seen) == 1:
            return cls(seen, np.array([-np.inf]), np.array([np.inf]), rounded=True)
        if counts.max(initial=0) < 2:
            return cls(seen[:0], seen[:0], seen[:0])
        step = np.diff(seen).min()
        steps = (seen - seen[0]) / step
        grid = steps[-1] < _MOST_STEPS and np.abs(steps - steps.round()).max() < 1e-5
        # Runs gather near a threshold, so on a grid a few ties say nothing of a limit.
        limits = (counts[[0, -1]] > (len(values) / 4 if grid and len(seen) > 3 else 2)) | (
            len(seen) == 2
        )
        atoms, tied = seen, (counts > 2) | (len(seen) == 2)
        if grid:
            before, after = _BEYOND * ~limits
            atoms = seen[0] + step * np.arange(-before, steps[-1].round() + after + 1)
            atoms[before + steps.round().astype(int)], tied = seen, np.ones(len(atoms), dtype=bool)
        outer = np.where(limits, [-np.inf, np.inf], atoms[[0, -1]])
        middles = np.concatenate([outer[:1], (atoms[1:] + atoms[:-1]) / 2, outer[1:]])
        rounded = bool(grid or counts[counts > 2].sum() > 0.9 * counts.sum())
        return cls(atoms[tied], middles[:-1][tied], middles[1:][tied], rounded)

    def snapped(self, predictions: Floats) -> Floats:
        return self._where(predictions, self.atoms)

    def interval(self, values: Floats) -> tuple[Floats, Floats]:
        """The predictions that stand for each of these true values."""
        return self._where(values, self.starts), self._where(values, self.ends)

    def level(self, cuts: Floats, *, closed: bool = False) -> Floats:
        """Where a prediction must be to end up above each cut, or at it if that is `closed`."""
        atoms, (starts, ends) = self.snapped(cuts), self.interval(cuts)
        return np.where(cuts > atoms if closed else cuts >= atoms, ends, starts)

    def _where(self, values: Floats, table: Floats) -> Floats:
        if not len(self.atoms):
            return values
        atom: Ints = self.ends[:-1].searchsorted(values)
        caught: Mask = (self.starts[atom] <= values) & (values <= self.ends[atom])
        return np.where(caught, table[atom], values)

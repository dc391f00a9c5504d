"""Outputs that tie: at a limit, on a grid, or at a few values of their own."""

from dataclasses import dataclass, field

import numpy as np

from fartail.arrays import Floats, Ints, Mask


def _none() -> Floats:
    return np.empty(0)


@dataclass(frozen=True)
class Rounding:
    """Predictions above `starts[i]`, up to `ends[i]`, stand for the value `atoms[i]`. If `step` is
    not 0, the others lie on a grid through `origin`. All lie from `least` to `most`."""

    atoms: Floats = field(default_factory=_none)
    starts: Floats = field(default_factory=_none)
    ends: Floats = field(default_factory=_none)
    origin: float = 0.0
    step: float = 0.0
    least: float = -np.inf
    most: float = np.inf

    @classmethod
    def of(cls, outputs: Floats) -> "Rounding":
        """A value that several runs share takes the predictions that are nearer to it than to any
        other run's. Otherwise a surrogate's ripple would split a plateau between two sides."""
        values, counts = np.unique(outputs, return_counts=True)
        if counts.max() < 2:
            return cls()
        step = np.diff(values).min()
        steps = (values - values[0]) / step
        on_grid = steps[-1] < 1e6 and np.abs(steps - steps.round()).max() < 1e-5
        # Runs gather near a threshold, so on a grid a few ties say nothing of a limit.
        many = len(outputs) / 4 if on_grid and len(values) > 3 else 2
        least = values[0] if counts[0] > many else -np.inf
        most = values[-1] if counts[-1] > many else np.inf
        outer = step / 2 * on_grid
        middles = np.concatenate(
            [values[:1] - outer, (values[1:] + values[:-1]) / 2, values[-1:] + outer]
        )
        tied = counts > 2 - on_grid
        return cls(
            values[tied],
            middles[:-1][tied],
            middles[1:][tied],
            values[0],
            step * on_grid,
            least,
            most,
        )

    @property
    def ties(self) -> bool:
        return bool(self.step or len(self.atoms) or self.least > -np.inf or self.most < np.inf)

    def clipped(self, outputs: Floats) -> Mask:
        return np.asarray((outputs <= self.least) | (outputs >= self.most))

    def __call__(self, outputs: Floats) -> Floats:
        outputs = outputs.clip(self.least, self.most)
        atom, caught = self._catching(outputs)
        if self.step:
            outputs = self.origin + self.step * np.round((outputs - self.origin) / self.step)
        return np.where(caught, self.atoms[atom], outputs) if caught.any() else outputs

    def before(self, cuts: Floats) -> Floats:
        """Where a prediction must be to end up above each cut."""
        (atom, caught), levels = self._catching(cuts), cuts
        if self.step:
            levels = self.origin + self.step * (
                np.floor((cuts - self.origin) / self.step + 1e-9) + 0.5
            )
        if caught.any():
            sides = np.where(cuts >= self.atoms[atom], self.ends[atom], self.starts[atom])
            levels = np.where(caught, sides, levels)
        return np.select([cuts < self.least, cuts >= self.most], [-np.inf, np.inf], levels)

    def _catching(self, values: Floats) -> tuple[Ints, Mask]:
        if not len(self.atoms):
            return np.zeros(len(values), dtype=int), np.zeros(len(values), dtype=bool)
        atom = self.ends[:-1].searchsorted(values)
        return atom, (self.starts[atom] <= values) & (values <= self.ends[atom])

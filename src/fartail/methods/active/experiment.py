"""The true runs so far: the design of experiments, and what came of it."""

from dataclasses import dataclass, replace

import numpy as np

from fartail.arrays import Floats, Mask
from fartail.methods.active.predictive import Predictive
from fartail.runs.evaluator import Evaluator


@dataclass(frozen=True)
class Batch:
    """Runs to make. One that was aimed at a limit state has the `mass` of input probability that
    it stands for in its batch; any other has 0. `forecast` is what the surrogate expects."""

    points: Floats
    mass: Floats
    forecast: Predictive

    @classmethod
    def blind(cls, points: Floats, width: int) -> "Batch":
        return cls(
            points, np.zeros(len(points)), Predictive(*np.full((3, len(points), width), np.nan))
        )

    def __add__(self, other: "Batch") -> "Batch":
        forecast = Predictive(*map(np.vstack, zip(self.forecast, other.forecast, strict=True)))
        return Batch(
            np.vstack([self.points, other.points]), np.append(self.mass, other.mass), forecast
        )


@dataclass(frozen=True)
class Experiment:
    """Of the runs that were `asked` for, the first have ended, with these `outputs` and these
    `values` of the question's formulas. The others are pending. A failed run's are NaN."""

    asked: Batch
    outputs: Floats
    values: Floats

    def __len__(self) -> int:
        return len(self.outputs)

    @property
    def points(self) -> Floats:
        return self.asked.points[: len(self)]

    @property
    def pending(self) -> Floats:
        return self.asked.points[len(self) :]

    @property
    def good(self) -> Mask:
        return np.asarray(np.isfinite(self.outputs).all(axis=1))

    @property
    def aimed(self) -> Mask:
        return self.asked.mass[: len(self)] > 0

    @property
    def forecast(self) -> Predictive:
        return Predictive(*(part[: len(self)] for part in self.asked.forecast))

    def submitted(self, batch: Batch, evaluator: Evaluator) -> "Experiment":
        evaluator.submit(batch.points)
        return replace(self, asked=self.asked + batch)

    def collected(self, evaluator: Evaluator, pending: int = 0) -> "Experiment":
        """Waits until no more than `pending` runs are left."""
        count = len(self.pending) - pending
        return self.ended(evaluator.collect(count), evaluator) if count > 0 else self

    def ended(self, outputs: Floats, evaluator: Evaluator) -> "Experiment":
        good = np.isfinite(outputs).all(axis=1)
        values = np.full((len(outputs), self.values.shape[1]), np.nan)
        if good.any():
            values[good] = evaluator.formulas(self.pending[: len(outputs)][good])(outputs[good])
        # Until a run has succeeded, nothing tells how many outputs there are.
        before = self.outputs if self.good.any() else np.full((len(self), outputs.shape[1]), np.nan)
        return Experiment(
            self.asked, np.vstack([before, outputs]), np.vstack([self.values, values])
        )

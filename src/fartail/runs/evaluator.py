"""The one place where the true model is called."""

import numpy as np

from fartail.arrays import Floats
from fartail.errors import ModelError
from fartail.inputs.space import Space
from fartail.models.function import Function
from fartail.models.model import Model
from fartail.runs.progress import Progress

_MOST_VALUES_A_CALL = 2_000_000
# A small first call finds a broken model before many runs are spent on it.
_FIRST_CALL = 7


class Evaluator:
    """Runs batches of points in the methods' space, and never more than `budget` in all."""

    def __init__(self, model: Model, space: Space, budget: int, progress: Progress) -> None:
        self.space = space
        self.budget = budget
        self.progress = progress
        self.calls = 0
        self._run = model._bind(space)
        self._cautions = model._cautions(space)
        self._first: tuple[Floats, Floats] | None = None
        self._takes_batches = isinstance(model, Function) and model.vectorized
        self._chunk = max(1, _MOST_VALUES_A_CALL // space.width)

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    def __call__(self, points: Floats) -> Floats:
        if len(points) > self.remaining:
            raise RuntimeError(f"A method asked for {len(points)} runs with {self.remaining} left.")
        outputs = np.empty(len(points))
        done = 0
        while done < len(points):
            rows = self.space.values(points[done : done + self._next_size()])
            self.calls += len(rows)
            outputs[done : done + len(rows)] = self._checked(rows, self._run(rows))
            self._first = self._first or (rows.copy(), outputs[: len(rows)].copy())
            done += len(rows)
            self.progress.ran(self.calls)
        return outputs

    def review(self) -> list[str]:
        """Warnings about the model. A run that a large budget has left over repeats one point
        alone, which shows up a function that mixes the rows of a batch."""
        if not (self._first and self._takes_batches and self.remaining and self.budget >= 1000):
            return self._cautions
        rows, outputs = self._first
        self.calls += 1
        again = self._run(rows[:1])[0]
        if abs(again - outputs[0]) <= 1e-4 * np.ptp(outputs) + 1e-6 * abs(outputs[0]):
            return self._cautions
        return [
            *self._cautions,
            f"One point gave {outputs[0]:.6g} in a batch and {again:.6g} alone. The model is "
            "noisy, or it mixes the rows of a batch, as np.max or np.linalg.norm do without an "
            "axis, and then the answer is wrong. Use ft.Function(f, vectorized=False) to be sure.",
        ]

    def _next_size(self) -> int:
        if self.calls:
            return self._chunk
        # A square batch would hide a model that mistakes rows for columns.
        return _FIRST_CALL + (self.space.width == _FIRST_CALL)

    def _checked(self, rows: Floats, outputs: Floats) -> Floats:
        bad = ~np.isfinite(outputs)
        if bad.any():
            first = int(bad.argmax())
            raise ModelError(
                f"The model returned {'NaN' if np.isnan(outputs[first]) else outputs[first]} at "
                f"{self.space.describe_row(rows[first])} ({bad.sum():,} of the last "
                f"{len(rows):,} runs were not finite). Make it return a number there, or keep "
                "the inputs out of that region with ft.Truncated or a bounded distribution."
            )
        return outputs

"""Scores each true run against the prediction that was made before it."""

from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.methods.active.standin import StandIn

_MOST_SHOWN = 400


class Audit:
    """A score is a run's error over the deviation that was predicted for it."""

    def __init__(self) -> None:
        self._rows = np.empty((0, 4))
        # The worst score in the last batch.
        self.latest = 0.0

    def __len__(self) -> int:
        return len(self._rows)

    def record(self, standin: StandIn, points: Floats, outputs: Floats, aimed: int) -> None:
        """The first `aimed` runs were placed where the answer is decided; the rest explore."""
        scores = standin.surrogate.scores(points, outputs).clip(-1e3, 1e3)
        self.latest = float(np.abs(scores[np.isfinite(outputs)]).max(initial=0))
        predicted = standin.outputs(standin.surrogate.mean(points))
        rows = [predicted, outputs, scores, np.arange(len(points)) < aimed]
        self._rows = np.vstack([self._rows, np.column_stack(rows)[np.isfinite(outputs)]])

    @property
    def caution(self) -> float:
        """How many times too small the surrogate's deviations have lately been; at least 1.

        Scores are capped, since the surrogate has learned from a surprise by now.
        """
        scores = np.abs(self._rows[self._rows[:, 3] > 0, 2])
        scores = scores[-max(13, len(scores) // 3) :]
        if len(scores) < 4:
            return 2.0
        cap = 3 * max(1.5, float(np.median(scores)))
        return max(1.0, float(np.sqrt(np.mean(np.minimum(scores, cap) ** 2))))

    def diagnostics(self) -> dict[str, Any]:
        rows = self._rows[:: 1 + len(self._rows) // _MOST_SHOWN]
        rows = rows[np.isfinite(rows).all(axis=1)]
        return {"predicted": rows[:, 0].tolist(), "true": rows[:, 1].tolist()}

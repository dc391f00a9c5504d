"""Scores each true run against the prediction that was made before it."""

from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.methods.active.aims import Aims
from fartail.methods.active.standin import StandIn

_MOST_SHOWN = 400
_PREDICTED, _TRUE, _SCORE, _FOLDS, _AIMED = range(5)


class Audit:
    """A score is a run's error over the deviation that was predicted for it. A fold is the distance
    over which the nearest tail's mass changes by a factor of e."""

    def __init__(self) -> None:
        self._rows = np.empty((0, 5))
        # The worst score in the last batch.
        self.latest = 0.0
        # For each batch, whether a run that seemed sure lay well on the other side of a level.
        self.upsets: list[bool] = []

    def __len__(self) -> int:
        return len(self._rows)

    def record(
        self, standin: StandIn, aims: Aims, points: Floats, outputs: Floats, aimed: int
    ) -> None:
        """The first `aimed` runs were placed where the answer is decided; the rest explore."""
        good = np.flatnonzero(np.isfinite(outputs))
        if not len(good) or not len(aims.levels):
            return
        mean, deviation = standin.surrogate.predict(points[good])
        scores = standin.scores(points[good], outputs[good])
        errors = scores * np.hypot(deviation, standin.surrogate.noise)
        before, after = aims.levels.searchsorted([mean, mean + errors])
        folds = np.abs(errors) / (4 * aims.width[before.clip(max=len(aims.levels) - 1)] + 1e-12)
        self.latest = float(np.abs(scores).max())
        self.upsets.append(bool(((before != after) & (np.abs(scores) > 8) & (folds > 0.5)).any()))
        rows = [standin.outputs(mean), outputs[good], np.abs(scores), folds, good < aimed]
        self._rows = np.vstack([self._rows, np.column_stack(rows)])

    @property
    def caution(self) -> float:
        """How many times too small the surrogate's deviations have lately been; at least 1.

        Scores are capped. What lies beyond the cap is `unforeseen`.
        """
        scores = self._lately(3)[:, _SCORE]
        if len(scores) < 4:
            return 2.0
        cap = 3 * max(1.5, float(np.median(scores)))
        return max(1.0, float(np.sqrt(np.mean(np.minimum(scores, cap) ** 2))))

    @property
    def unforeseen(self) -> float:
        """The relative error in a tail's mass that rare, large misses point to, as at a jump."""
        rows = self._lately(2)
        return float(2 * np.minimum(rows[:, _FOLDS], 2) @ (rows[:, _SCORE] > 5) / max(len(rows), 1))

    def diagnostics(self) -> dict[str, Any]:
        rows = self._rows[:: 1 + len(self._rows) // _MOST_SHOWN]
        rows = rows[np.isfinite(rows).all(axis=1)]
        return {"predicted": rows[:, _PREDICTED].tolist(), "true": rows[:, _TRUE].tolist()}

    def _lately(self, part: int) -> Floats:
        rows = self._rows[self._rows[:, _AIMED] > 0]
        return np.asarray(rows[-max(13, len(rows) // part) :])

"""The predictive law of a question's formulas at some points."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fartail.arrays import Floats, Ints

# The formulas are probed this many standard deviations to each side of the predicted outputs.
PROBE = 2.5
# The largest ratio of the changes at the two probes.
_MOST_RATIO = 1e4
# The degrees of freedom of the law by which predictions are judged.
_FREEDOM = 4


class Predictive(NamedTuple):
    """A shifted lognormal law for each point and formula: at normal score z the value is
    median + std (exp(skew z) - 1) / skew. Past the probes it goes on as a straight line."""

    median: Floats
    std: Floats
    skew: Floats

    @classmethod
    def probed(cls, median: Floats, rise: Floats, fall: Floats) -> "Predictive":
        rise, fall = np.maximum(rise, fall / _MOST_RATIO), np.maximum(fall, rise / _MOST_RATIO)
        bend = np.log(rise / fall)
        return cls(median, rise / special.exprel(bend) / PROBE, bend / PROBE)

    def value(self, scores: Floats) -> Floats:
        inner = scores.clip(-PROBE, PROBE)
        beyond = (scores - inner) * np.exp(self.skew * inner)
        return np.asarray(
            self.median + self.std * (inner * special.exprel(self.skew * inner) + beyond)
        )

    def score(self, values: Floats) -> Floats:
        skew = np.where(np.abs(self.skew) < 1e-9, 1e-9, self.skew)
        gap = (values - self.median) / self.std
        inner = gap.clip(np.expm1(-skew * PROBE) / skew, np.expm1(skew * PROBE) / skew)
        return np.asarray(np.log1p(skew * inner) / skew + (gap - inner) / (1 + skew * inner))

    def log_density(self, values: Floats) -> Floats:
        """Up to a constant, and with Student's tails, so that one surprise does not decide."""
        scores = self.score(values)
        slope = np.log(self.std) + self.skew * scores.clip(-PROBE, PROBE)
        return np.asarray(-(_FREEDOM + 1) / 2 * np.log1p(scores**2 / _FREEDOM) - slope)

    def take(self, rows: Ints | slice) -> "Predictive":
        return Predictive(*(part[rows] for part in self))

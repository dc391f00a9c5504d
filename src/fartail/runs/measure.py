"""From a run's values to the one number that a method follows."""

import numpy as np

from fartail.arrays import Floats, Mask
from fartail.formulas.condition import Comparison, Condition

# A gap that has not been seen to vary counts as this many spreads, so that it hides no other.
_FLAT_SPREADS = 8.0
# An infinite gap, as from a division by 0, counts as this many.
_INFINITE_SPREADS = 1e3
# The interquartile range of a standard normal variable.
_QUARTILES = 1.349


class Measure:
    """The question's one quantity, as it is."""

    def __call__(self, values: Floats) -> Floats:
        return self.preview(values)

    def preview(self, values: Floats) -> Floats:
        """For part of a batch. It has the measure's sign, and leaves no trace."""
        return values[:, 0]

    def prizes(self, values: Floats) -> Mask:
        """The runs that the result's samples may need."""
        return np.ones(len(values), dtype=bool)


class Finite(Measure):
    """A formula, which is undefined where it is infinite."""

    def preview(self, values: Floats) -> Floats:
        return np.where(np.isfinite(values[:, 0]), values[:, 0], np.nan)


class Margin(Measure):
    """Above 0 just where `condition` holds. Each of its gaps is divided by its spread in the
    first batch, so that units do not matter. A comparison that stands alone keeps its units."""

    def __init__(self, condition: Condition) -> None:
        self.condition = condition
        self._spreads: Floats | None = None

    def __call__(self, values: Floats) -> Floats:
        if self._spreads is None:
            if not np.isfinite(values).any():
                return self.preview(values)
            self._spreads = np.array([spread_of(gaps[np.isfinite(gaps)]) for gaps in values.T])
        gaps = np.where(
            np.isinf(values), np.sign(values) * _INFINITE_SPREADS * self._spreads, values
        )
        alone = isinstance(self.condition, Comparison)
        return self.condition.margin(gaps if alone else gaps / self._spreads)

    def preview(self, values: Floats) -> Floats:
        return np.sign(self.condition.margin(values))

    def prizes(self, values: Floats) -> Mask:
        return ~(self.preview(values) <= 0)


def spread_of(gaps: Floats) -> float:
    """From the quartiles, since a few wild runs must not set it."""
    if not len(gaps):
        return 1.0
    lower, upper = np.quantile(gaps, [0.25, 0.75])
    usual = (upper - lower) / _QUARTILES or (gaps.std() if np.ptp(gaps) else 0.0)
    return float(usual or abs(gaps[0]) / _FLAT_SPREADS or 1.0)

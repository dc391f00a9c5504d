"""A set of outputs whose probability is asked for."""

from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.results.estimate import Estimate
from fartail.results.law import Law
from fartail.validation import number


@dataclass(frozen=True)
class Event:
    """y <= below, or y > above. With both: the band between them if above < below, and otherwise
    the two tails together."""

    below: float | None
    above: float | None
    # Whether methods should seek out failed runs as part of the event.
    failed_runs: bool = True

    def __post_init__(self) -> None:
        if self.below is None and self.above is None:
            raise InputError("Give below or above, as above=0.01.")
        for name in ("below", "above"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, number(name, value))
        if self.below == self.above:
            raise InputError("below and above are equal, which takes in every output. Give one.")

    @property
    def cuts(self) -> Floats:
        return np.sort([limit for limit in (self.below, self.above) if limit is not None])

    @property
    def _is_band(self) -> bool:
        return self.below is not None and self.above is not None and self.above < self.below

    def score(self, outputs: Floats) -> Floats:
        """Positive just inside the event, and larger the deeper in. Infinite for a failed run."""
        sides = [] if self.above is None else [outputs - self.above]
        if self.below is not None:
            sides.append(np.nextafter(self.below, np.inf) - outputs)
        score = (
            sides[0] if len(sides) == 1 else (np.minimum if self._is_band else np.maximum)(*sides)
        )
        score[np.isnan(score)] = np.inf if self.failed_runs else -np.inf
        return np.asarray(score)

    def estimate(self, law: Law) -> Estimate:
        ends = self.cuts if len(self.cuts) == 2 else np.append(-np.inf, self.cuts)
        complement = self.above is not None and not self._is_band
        limits = law.event(ends[:1], ends[1:], complement=complement)
        return Estimate(*(float(limit[0]) for limit in limits))

    def __str__(self) -> str:
        if self._is_band:
            return f"{self.above:.9g} < y <= {self.below:.9g}"
        sides = (("<=", self.below), (">", self.above))
        return " or ".join(f"y {sign} {limit:.9g}" for sign, limit in sides if limit is not None)

"""A set of outputs whose probability is asked for."""

from dataclasses import dataclass, field, replace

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
    # If set, scores grow only as the logarithm of outputs larger than this.
    unit: float | None = None
    # What the output is called. If it is a margin, `text` is the event that it stands for.
    name: str = field(default="y", repr=False, compare=False)
    text: str | None = field(default=None, repr=False, compare=False)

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
    def is_band(self) -> bool:
        return self.below is not None and self.above is not None and self.above < self.below

    def score(self, outputs: Floats) -> Floats:
        """Positive just inside the event, and larger the deeper in. Infinite for a failed run."""
        sides = [] if self.above is None else [outputs - self.above]
        if self.below is not None:
            sides.append(np.nextafter(self.below, np.inf) - outputs)
        score = (
            sides[0] if len(sides) == 1 else (np.minimum if self.is_band else np.maximum)(*sides)
        )
        if self.unit is not None:
            below, above = (y and np.arcsinh(y / self.unit) for y in (self.below, self.above))
            far = Event(below, above).score(np.arcsinh(outputs / self.unit))
            score = np.where(score > 0, np.maximum(far, 1e-300), np.minimum(far, 0))
        score[np.isnan(outputs)] = np.inf if self.failed_runs else -np.inf
        return np.asarray(score)

    def seen_from(self, outputs: Floats) -> "Event":
        """The same event, scored so that a very distant threshold does not round away the
        differences between these outputs."""
        finite = outputs[np.isfinite(outputs)][:1000]
        spread = float(np.median(np.abs(finite - np.median(finite)))) if len(finite) else 0.0
        if spread and np.abs(self.cuts - finite[0]).min() > 1e9 * spread:
            return replace(self, unit=spread)
        return self

    def estimate(self, law: Law) -> Estimate:
        ends = self.cuts if len(self.cuts) == 2 else np.append(-np.inf, self.cuts)
        complement = self.above is not None and not self.is_band
        limits = law.event(ends[:1], ends[1:], complement=complement)
        return Estimate(*(float(limit[0]) for limit in limits))

    @property
    def followed(self) -> str:
        return "outputs" if self.text is None else "margins to it"

    def __str__(self) -> str:
        if self.text is not None:
            return self.text
        if self.is_band:
            return f"{self.above:.9g} < {self.name} <= {self.below:.9g}"
        sides = ((sign, y) for sign, y in (("<=", self.below), (">", self.above)) if y is not None)
        return " or ".join(f"{self.name} {sign} {limit:.9g}" for sign, limit in sides)

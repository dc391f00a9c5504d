"""A number with its interval."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval. A limit is infinite where the run gives no bound."""

    value: float
    low: float
    high: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, spec: str) -> str:
        spec = spec or f".{self._digits()}g"
        return f"{self.value:{spec}} (95%: {self.low:{spec}} to {self.high:{spec}})"

    def __str__(self) -> str:
        return format(self)

    def _digits(self) -> int:
        """Enough to tell the limits from the value."""
        gaps = [g for g in (self.high - self.value, self.value - self.low) if 0 < g < math.inf]
        if not gaps or not self.value:
            return 4
        return min(17, max(3, 2 + math.ceil(math.log10(abs(self.value) / max(gaps)))))

    def to_dict(self) -> dict[str, float | None]:
        """For JSON, which has no infinity: an open limit is None."""
        return {key: v if math.isfinite(v) else None for key, v in vars(self).items()}

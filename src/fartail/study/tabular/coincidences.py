"""Values that equal a statistic of other rows, and how likely that is to be chance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fartail.arrays import Floats

# Fewer values have no statistics worth the name.
LEAST = 3
# A value is far from others beyond this many standard deviations, where chance seldom puts one.
_FAR, _CHANCE_OF_FAR = 6.0, 1e-3
# Chances of a coincidence. Below the first it is none; below the second it is refused wherever it
# stands; below the third it is none if the label is odd too. Above the last, it says nothing.
SURE, RARE, LIKELY, COMMON = 1e-4, 1e-3, 0.02, 0.05
# Statistics that are themselves one of the values, so that any tie matches them.
TIES = ("minimum", "maximum", "median")
# The longest block of statistics that is looked for at the end of a column.
LONGEST_BLOCK = 12


class Match(NamedTuple):
    statistic: str
    chance: float


@dataclass(frozen=True)
class Statistics:
    """Those of some values, which were rounded to `step`."""

    found: list[tuple[str, float, float]]
    mean: float
    std: float
    low: float
    high: float
    step: float
    ties: float
    symmetric: bool

    @classmethod
    def of(cls, values: Sequence[float] | Floats, step: float) -> "Statistics | None":
        x = np.asarray(values, dtype=float)
        if (n := len(x := x[np.isfinite(x)])) < LEAST:
            return None
        with np.errstate(all="ignore"):
            mean, std, low, high = map(float, (x.mean(), x.std(ddof=1), x.min(), x.max()))
            middle = float(np.median(x))
        if not 0 < std * std < math.inf:
            return None
        # A statistic may have been worked out before the values were rounded.
        slack, whole = step / (2 * n**0.5), std * (1 - 1 / n) ** 0.5
        found = [("sum", mean * n, slack * n), ("mean", mean, slack), ("count", n, 0.0)]
        found += [("minimum", low, 0.0), ("maximum", high, 0.0), ("median", middle, 0.0)]
        found += [("range", high - low, 0.0), ("standard error", std / n**0.5, 0.0)]
        for spread in (std, whole):
            found += [("standard deviation", spread, slack), ("variance", spread**2, 0.0)]
            for scale in (1, 100) if mean else ():
                found.append(("coefficient of variation", scale * spread / mean, 0.0))
        symmetric = abs(low + high - 2 * mean) < 1e-9 * std
        return cls(found, mean, std, low, high, step, 1 - len(np.unique(x)) / n, symmetric)

    def is_far(self, value: float) -> bool:
        return abs(value - self.mean) > _FAR * self.std

    def matches(self, value: float, place: float) -> list[Match]:
        """The statistics that round to `value`, whose last digit is in `place`."""
        reach = max(2.5 * self.std, abs(value - self.mean))
        chance = min(1.0, max(min(place, 2 * self.step), 1e-12 * reach) / reach)
        chance *= _CHANCE_OF_FAR if self.is_far(value) else 1
        found = []
        for name, own, slack in self.found:
            # One digit, as in "1e6" or "0", matches too much to mean anything.
            rounding = min(place / 2, 0.05 * abs(own)) + 1e-12 * abs(own)
            if abs(value - own) <= rounding + min(slack, 0.01 * abs(own)):
                if name in TIES:
                    found.append(Match(name, max(chance, self.ties / 2, RARE)))
                else:
                    # A design's centre point is the mean of its other points.
                    found.append(Match(name, 1.0 if name == "mean" and self.symmetric else chance))
        return sorted(found, key=lambda match: match.chance)


def trailing_block(
    values: Sequence[float], places: Sequence[float], step: float
) -> tuple[list[Match | None], float]:
    """What each of the last values is of those before them all, and the chance of that, for the
    block that is least likely to be chance."""
    best: tuple[list[Match | None], float] = ([], 1.0)
    x = np.asarray(values, dtype=float)
    for start in range(max(LEAST, len(x) - LONGEST_BLOCK), len(x)):
        if (above := Statistics.of(x[:start], step)) is None:
            continue
        block: list[Match | None] = []
        for value, place in zip(values[start:], places[start:], strict=True):
            taken = {match.statistic for match in block if match}
            fresh = (own for own in above.matches(value, place) if own.statistic not in taken)
            block.append(next(fresh, None))
        # Each ordinary value in the block makes the others' matches easier to come by.
        chance = math.prod(
            match.chance if match else _CHANCE_OF_FAR**0.5 if above.is_far(value) else LONGEST_BLOCK
            for match, value in zip(block, values[start:], strict=True)
        )
        chance = max(chance, 0.0 if block[0] and block[0].chance < COMMON else COMMON)
        if block[0] and chance < best[1]:
            best = block, chance
    return best

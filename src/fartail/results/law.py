"""An output's estimated law, with all that is needed to put an interval on any summary of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fartail.arrays import Floats
from fartail.errors import UnresolvedError
from fartail.results.estimate import Estimate
from fartail.results.intervals import binomial_limits, jackknife_variance, skewed_reach, student

# An event is resolved once its variance is that of this many independent hits.
_RESOLVED_HITS = 4.0
# The upper tail whose quantile stands for a distribution in progress and convergence plots.
WATCHED_TAIL = 1e-3

Limits = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Law:
    """Sorted samples, merged into a few thousand cells.

    A cell's samples run from `lower` to `upper` and average `centre`. Row 0 of `mass` is the
    estimate; each other row leaves out one independent group of samples, for the jackknife.
    `draws` is the number of samples if they are independent and equally weighted, else 0.
    `error` is the standard error of a cell's outputs where they are predictions, else 0.

    `failed` is the probability of a failed run, by row, and is in no cell. `reading` says what
    it counts as when an event's probability is asked for: "failure", "safe" or "either".

    `spacing` is the probability of one sample in a design, whose groups can all agree by chance.
    """

    lower: Floats
    upper: Floats
    centre: Floats
    mass: Floats
    error: Floats
    failed: Floats
    draws: int = 0
    reading: str = "either"
    spacing: float = 0.0

    def event(self, start: Floats, end: Floats, *, complement: bool = False) -> Limits:
        """As `between`, with failed runs read as `reading` says. Under "either" the value takes
        the cautious reading, and the limits cover both."""
        safe = self.between(start, end, complement=complement)
        if self.reading == "safe" or not self.failed[0]:
            return safe
        value, low, high = self.between(start, end, complement=complement, with_failed=True)
        return value, low if self.reading == "failure" else safe[1], high

    def observed(self, start: Floats, end: Floats, *, complement: bool = False) -> Limits:
        """The runs that gave an output. Under "either", `high` allows for the others too."""
        value, low, high = self.between(start, end, complement=complement)
        if self.reading == "either" and self.failed[0]:
            high = self.event(start, end, complement=complement)[2]
        return value, low, high

    def between(
        self, start: Floats, end: Floats, *, complement: bool = False, with_failed: bool = False
    ) -> Limits:
        """Value, low and high for P(start < y <= end), or for the other outputs."""

        def split(law: Law) -> tuple[Floats, Floats]:
            inside, outside = law._split(start, end)[:: -1 if complement else 1]
            failed = self.failed[:, None]
            return (inside + failed, outside) if with_failed else (inside, outside + failed)

        inside, outside = split(self)
        # Work with the rarer of the event and its complement, which has all the digits.
        flip = inside[0] > outside[0]
        rare = np.where(flip, outside, inside)
        value = rare[0]
        trials = self._trials(rare)
        for index in np.flatnonzero(~(trials * value >= 0.5)):
            ends = [start[index], end[index]]
            near = min(self._trials_near(y) for y in [y for y in ends if np.isfinite(y)] or ends)
            trials[index] = np.fmin(trials[index], near)
        low, high = binomial_limits(value, trials)
        if self._shifted:
            moved = [np.where(flip, *split(law)[::-1])[0] for law in self._shifted]
            least = np.minimum.reduce([value, *moved])
            with np.errstate(divide="ignore", invalid="ignore"):
                drop = np.hypot(np.log(value / low), np.log(value / least))
            low = np.where(value > 0, value * np.exp(-drop), 0.0)
            high = value + np.hypot(high - value, np.maximum.reduce([value, *moved]) - value)
        high = np.minimum(high, 1.0)
        return (
            np.where(flip, 1 - value, value),
            np.where(flip, 1 - high, low),
            np.where(flip, 1 - low, high),
        )

    def tail(self, thresholds: Floats, *, upper: bool) -> Limits:
        """Limits for P(y > threshold) or P(y <= threshold)."""
        return self.observed(np.full(len(thresholds), -np.inf), thresholds, complement=upper)

    def level(self, probability: float, *, upper: bool) -> float:
        """The output with this probability beyond it, held to the range of the samples."""
        side = slice(None, None, -1 if upper else 1)
        near, far = (self.upper, self.lower) if upper else (self.lower, self.upper)
        mass = self.mass[0, side]
        total = np.cumsum(mass)
        cell = min(int(np.searchsorted(total, probability)), len(mass) - 1)
        share = np.clip(1 - (total[cell] - probability) / mass[cell], 0, 1)
        return float(near[side][cell] + share * (far[side][cell] - near[side][cell]))

    def quantile(self, p: float) -> Estimate:
        """The interval holds the outputs whose tail interval holds `p` (Woodruff 1952)."""
        upper = p > 0.5
        beyond = min(p, 1 - p)
        if self.reading == "failure" and self.failed[0] >= beyond:
            raise UnresolvedError(
                f"Failed runs, counted as failures, have a probability of {self.failed[0]:.3g}, "
                f"so no output has a tail as small as {beyond:.3g}."
            )
        if beyond < self.grain(upper):
            extreme = self.upper[-1] if upper else self.lower[0]
            raise UnresolvedError(
                f"The quantile for a tail of {beyond:.3g} lies beyond this run, whose samples end "
                f"at {extreme:.6g}, a tail of about {self.grain(upper):.2g}. Run again with a "
                "smaller tail or a larger budget."
            )
        value = self.level(beyond - self.failed[0] * (self.reading == "failure"), upper=upper)
        points = np.unique([np.nextafter(self.lower, -np.inf), self.upper])
        _, low, high = self.event(np.full(len(points), -np.inf), points, complement=upper)
        too_small, too_large = (low > beyond, high < beyond)[:: 1 if upper else -1]
        least = points[too_small & (points <= value)].max(initial=-np.inf)
        most = points[too_large & (points >= value)].min(initial=np.inf)
        # Up to the next sample nothing changes, so the limit may move to it.
        after = np.searchsorted(self.upper, least, side="right")
        if np.isfinite(least) and after < len(self.lower):
            least = max(least, min(self.lower[after], value))
        return Estimate(value, float(least), float(most))

    def summary(self, terms: Callable[["Law"], Floats], what: str) -> Estimate:
        """A sum over the runs that gave an output. `terms` gives each cell's part, with a row for
        each row of `mass`."""
        if self.failed[0]:
            mass = self.mass / self.mass.sum(axis=1, keepdims=True)
            return replace(self, mass=mass, failed=0 * self.failed).summary(terms, what)
        with np.errstate(over="ignore", invalid="ignore"):
            parts = terms(self)
        if not np.isfinite(parts).all():
            raise UnresolvedError(f"{what} overflows. Give the output in larger units.")
        sums = parts.sum(axis=1)
        value = float(sums[0])
        if self._hangs_on_a_tail(np.abs(parts[0] - value * self.mass[0])):
            raise UnresolvedError(
                f"{what} depends on a tail beyond what this run resolved, and may not be finite. "
                "Run again with a smaller tail or a larger budget."
            )
        shift = max((abs(terms(law)[0].sum() - value) for law in self._shifted), default=0.0)
        down, up = np.hypot(skewed_reach(sums), shift)
        return Estimate(value, float(value - down), float(value + up))

    def _split(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """The mass inside and outside each range, summed from the nearer end."""
        (under_start, over_start), (under_end, over_end) = self._sides(start), self._sides(end)
        inside = np.where(under_end[0] < 0.5, under_end - under_start, over_start - over_end)
        return np.maximum(inside, 0), under_start + over_end

    def _sides(self, thresholds: Floats) -> tuple[Floats, Floats]:
        cell = np.minimum(np.searchsorted(self.upper, thresholds, "right"), len(self.upper) - 1)
        lower, upper = self.lower[cell], self.upper[cell]
        share = (thresholds >= upper).astype(float)
        cut = (lower <= thresholds) & (thresholds < upper)
        share[cut] = (thresholds - lower)[cut] / (upper - lower)[cut]
        under, over = self._cumulative
        mass = self.mass[:, cell]
        return under[:, cell] + share * mass, over[:, cell] + (1 - share) * mass

    @cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        """The mass strictly below and strictly above each cell."""
        under, over = np.zeros_like(self.mass), np.zeros_like(self.mass)
        under[:, 1:] = np.cumsum(self.mass[:, :-1], axis=1)
        over[:, :-1] = np.cumsum(self.mass[:, :0:-1], axis=1)[:, ::-1]
        return under, over

    def _trials(self, rare: Floats) -> Floats:
        """How many independent trials would give an event's variance. NaN if it was never seen."""
        if self.draws:
            return np.full(rare.shape[1], float(self.draws))
        with np.errstate(divide="ignore", invalid="ignore"):
            relative = jackknife_variance(rare / rare[0]) + (1.2 * self.spacing / rare[0]) ** 2
            relative = np.maximum(relative, 1e-12)
            trials = (1 - rare[0]) / (rare[0] * relative)
        return np.asarray(trials * (1.96 / student(len(rare) - 2)) ** 2)

    def _trials_near(self, output: float) -> float:
        """The same for the narrowest resolved range beside `output`; it bounds unseen events."""
        if self.spacing:
            return 1 / self.spacing
        count = len(self.upper)
        cell = int(np.searchsorted(self.upper, output))
        # Doubling all the way could step from a guessed tail right into the bulk.
        reach = np.append(2 ** np.arange(6), np.arange(64, count + 64, 64))
        found = []
        for first, end in ((cell - reach, cell + 0 * reach), (cell + 0 * reach, cell + reach)):
            first, last = first.clip(0, count - 1), (end - 1).clip(0, count - 1)
            inside, outside = self._split(
                np.nextafter(self.lower[first], -np.inf), self.upper[last]
            )
            outside = outside + self.failed[:, None]
            rare = np.where(inside[0] > outside[0], outside, inside)
            trials = self._trials(rare)
            found += list(trials[trials * rare[0] >= _RESOLVED_HITS][:1])
        return float(min(found, default=self.draws or len(self.mass) - 1))

    def grain(self, upper: bool) -> float:
        """The probability that one independent hit stands for, at the far end of a tail."""
        return 1 / self._trials_near(np.inf if upper else -np.inf)

    def _hangs_on_a_tail(self, pull: Floats) -> bool:
        """Whether a sum is made by its last few hits, or is still growing decade by decade."""
        total, last_hits = pull.sum(), 0.0
        for upper, beyond in zip((False, True), self._cumulative, strict=True):
            grain = self.grain(upper)
            hits = (beyond[0] + self.mass[0]) / grain
            last, decade, decade_before = np.histogram(hits, [0, 2.5, 25, 250], weights=pull)[0]
            last_hits += last
            if 250 * grain < 0.01 and decade > 0.6 * decade_before > 0.005 * total:
                return True
        return bool(last_hits >= 0.4 * total)

    @cached_property
    def _shifted(self) -> tuple["Law", ...]:
        """The law if every prediction were two standard errors too high, and too low."""
        if not self.error.any():
            return ()
        laws = []
        for shift in (-1.96 * self.error, 1.96 * self.error):
            moved = np.column_stack([self.lower, self.centre, self.upper]) + shift[:, None]
            lower, centre, upper = np.sort(moved, axis=None).reshape(-1, 3).T
            laws.append(replace(self, lower=lower, centre=centre, upper=upper, error=0 * shift))
        return tuple(laws)

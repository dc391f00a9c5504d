"""An output's law under each plausible law of the fitted inputs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fartail.arrays import Floats, Ints
from fartail.errors import UnresolvedError
from fartail.results.estimate import Estimate
from fartail.results.event import Event
from fartail.results.law import Law
from fartail.validation import fraction

# A tail can be reweighted once it holds this many independent samples.
_LEAST_HITS = 4.0


@dataclass(frozen=True)
class Reweighting:
    """A law's cells in blocks, which begin at `starts`. `ratios` has a row for each plausible law
    of the inputs: how much likelier it makes each block, and lastly a failed run."""

    starts: Ints
    ratios: Floats


@dataclass(frozen=True, eq=False, repr=False)
class InputUncertainty:
    """A distribution's answers, each as its median and central 95% over the plausible laws of the
    fitted inputs. Only more data would narrow these ranges.

        result.input_uncertainty.probability(above=400)
    """

    _law: Law
    _reweighting: Reweighting

    def probability(self, *, below: float | None = None, above: float | None = None) -> Estimate:
        """The range of `Result.probability`."""
        event = Event(below, above)
        ends = event.cuts if len(event.cuts) == 2 else np.append(-np.inf, event.cuts)
        lowest, highest = self._resolved
        if not ((lowest <= event.cuts) & (event.cuts <= highest)).any():
            raise self._beyond(str(event))
        inside, outside = self._laws._split(ends[:1], ends[1:])
        found = (outside if above is not None and not event.is_band else inside)[:, 0]
        if self._law.reading != "safe":
            found = found + self._laws.failed
        if not found.any():
            raise self._beyond(str(event))
        return _over_laws(np.minimum(found, 1.0))

    def quantile(self, p: float) -> Estimate:
        """The range of `Result.quantile`. A limit beyond the run's samples is infinite."""
        p, laws = fraction("p", p), self._laws
        beyond = min(p, 1 - p) - laws.failed * (laws.reading == "failure")
        # No cell is left empty, so that every quantile has a place within one.
        levels = [
            replace(laws, mass=mass[None] + 1e-300).level(share, upper=p > 0.5)
            for mass, share in zip(laws.mass, beyond, strict=True)
        ]
        found, (lowest, highest) = _over_laws(np.array(levels)), self._resolved
        if not lowest <= found.value <= highest or np.median(beyond) <= 0:
            raise self._beyond(f"The {p:.12g} quantile")
        low = found.low if found.low >= lowest else -np.inf
        return Estimate(found.value, low, found.high if found.high <= highest else np.inf)

    def _tail_ranges(self, thresholds: Floats, *, upper: bool) -> Floats:
        """Rows of the low and high limits, which are NaN where the samples are too few."""
        lowest, highest = self._resolved
        limits = np.quantile(self._laws._sides(thresholds)[upper], [0.025, 0.975], axis=0)
        return np.where((lowest <= thresholds) & (thresholds <= highest), limits, np.nan)

    @cached_property
    def _laws(self) -> Law:
        """With a row of mass for each plausible law."""
        law, starts, ratios = self._law, self._reweighting.starts, self._reweighting.ratios
        sizes = np.diff(starts, append=len(law.upper))
        masses = np.append(law.mass[0], law.failed[0]) * np.repeat(ratios, [*sizes, 1], axis=1)
        masses /= masses.sum(axis=1, keepdims=True)
        return replace(law, mass=masses[:, :-1], failed=masses[:, -1])

    @cached_property
    def _resolved(self) -> tuple[float, float]:
        """The outputs between which there are samples enough."""
        law = self._law
        low, high = (law.level(_LEAST_HITS * law.grain(up), upper=up) for up in (False, True))
        return low, high

    def _beyond(self, what: str) -> UnresolvedError:
        lowest, highest = self._resolved
        return UnresolvedError(
            f"{what} rests on too few samples for a range over input laws, which this run gives "
            f"from {lowest:.6g} to {highest:.6g}. Run again with a smaller tail or a larger budget."
        )

    def __repr__(self) -> str:
        count = len(self._reweighting.ratios)
        return f"InputUncertainty(probability and quantile, over {count:,} plausible input laws)"


def _over_laws(values: Floats) -> Estimate:
    return Estimate._spanning(values, np.ones(len(values)))

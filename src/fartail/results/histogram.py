"""Binned probabilities, and the choice of bins when the user gives none."""

from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats
from fartail.results.estimate import Estimate
from fartail.results.law import Law

_BINS = 50


@dataclass(frozen=True, eq=False)
class Histogram:
    """Unconditional bin probabilities with 95% limits; `below`, `above` and `failed` are the rest.

    A bin includes its upper edge, and the first bin its lower edge too.
    """

    edges: Floats
    probability: Floats
    low: Floats
    high: Floats
    below: Estimate
    above: Estimate
    failed: Estimate

    @property
    def density(self) -> Floats:
        return self.probability / np.diff(self.edges)


def bin_cuts(edges: Floats) -> Floats:
    """The edges as limits of ranges that are open below."""
    return np.concatenate([np.nextafter(edges[:1], -np.inf), edges[1:]])


def histogram_of(law: Law, edges: Floats) -> Histogram:
    cuts = np.concatenate([[-np.inf], bin_cuts(edges), [np.inf]])
    limits = np.array(law.observed(cuts[:-1], cuts[1:]))
    limits.flags.writeable = False
    below, above = (Estimate(*map(float, limits[:, end])) for end in (0, -1))
    failed = np.array(law.between(cuts[:1], cuts[-1:], complement=True, with_failed=True))[:, 0]
    value, low, high = limits[:, 1:-1]
    return Histogram(edges, value, low, high, below, above, Estimate(*map(float, failed)))


def automatic_edges(law: Law, tail: float, bins: int = _BINS) -> Floats:
    """Even bins out to `tail` on both sides, widening outwards if the tails are very long."""
    first, last = law.level(tail, upper=False), law.level(tail, upper=True)
    if first >= last:
        first, last = law.lower[0], law.upper[-1]
    if first >= last:
        return np.asarray(first + np.array([-1e-6, 1e-6]) * (abs(first) or 1.0))
    median = law.level(0.5, upper=False)
    spread = law.level(0.25, upper=True) - law.level(0.25, upper=False)
    if 0 < spread < (last - first) / 60:
        ends = np.arcsinh((np.array([first, last]) - median) / spread)
        edges = median + spread * np.sinh(np.linspace(ends[0], ends[1], bins + 1))
        edges[[0, -1]] = first, last
    else:
        edges = np.linspace(first, last, bins + 1)
    return np.unique(edges)

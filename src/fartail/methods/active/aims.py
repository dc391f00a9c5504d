"""The question on the surrogate's scale: the levels that matter, and each point's part in them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from fartail.arrays import Floats, Ints
from fartail.methods.active.cloud import Cloud
from fartail.methods.active.standin import StandIn
from fartail.methods.method import Question
from fartail.results.law import WATCHED_TAIL

# A bin further out than this is not pursued.
_DEEPEST = 1e-20
_TINY = 1e-300
_FRONTIER = 60


@dataclass(frozen=True)
class Aims:
    """Increasing latent `levels`. An error in the mass beyond one counts against its `scale`.
    `width` is a distance over which that mass changes only a little."""

    levels: Floats
    scale: Floats
    width: Floats

    @classmethod
    def at(cls, levels: Floats, cloud: Cloud, noise: float, scale: float | None = None) -> "Aims":
        """Without a `scale`, each level's is the mass of the lighter bin beside it."""
        under, over = cloud.beyond(levels)
        tail = np.minimum(under, over)
        if not len(levels):
            return cls(levels, levels, levels)
        gaps = np.where(under[1:] < over[1:], np.diff(under), -np.diff(over))
        scales = np.minimum(np.append(np.inf, gaps), np.append(gaps, np.inf)).clip(tail / 30, tail)
        return cls(
            levels,
            np.maximum(scales if scale is None else np.full(len(levels), scale), _TINY),
            np.hypot(0.25 * cloud.fold(levels), noise),
        )

    def doubt(self, mean: Floats, deviation: Floats) -> Floats:
        """The chance of being on the wrong side of a level, over its scale, summed over levels."""
        parts = (chance / self.scale[k] for k, chance in self._near(mean, deviation))
        return np.asarray(sum(parts, np.zeros(len(mean))))

    def saturated(self, cloud: Cloud, deviation: Floats, share: float = 1.0) -> "Aims":
        """So that no level's doubt can total more than 1. With a `share` of 0, each totals 1."""
        totals = sum(
            np.bincount(k, chance * cloud.live, len(self.levels))
            for k, chance in self._near(cloud.mean, deviation)
        )
        return replace(self, scale=share * self.scale + totals + _TINY)

    def _near(self, mean: Floats, deviation: Floats) -> Iterator[tuple[Ints, Floats]]:
        """For each point's nearest levels in turn, their indices and its chance of crossing them.

        Few points of a sample lie within a small error of a level, so each is spread over `width`.
        """
        count, above = len(self.levels), self.levels.searchsorted(mean)
        for step in range(-2, 2) if count > 2 else range(count):
            k = above + step if count > 2 else np.full(len(mean), step)
            real, k = (k >= 0) & (k < count), k.clip(0, count - 1)
            spread = np.hypot(deviation, self.width[k])
            gap = np.abs(mean - self.levels[k]) / spread
            yield k, real * special.ndtr(-gap) * deviation / spread


def rungs(cloud: Cloud, depths: tuple[float, float], spacing: float) -> Floats:
    """Levels evenly spaced in log-odds, out to these tail masses below and above."""
    total, sides = cloud.live.sum(), []
    for upper, depth in enumerate(depths):
        odds = np.arange(spacing / 2, max(-np.log(depth / total), spacing) + spacing / 2, spacing)
        sides.append(cloud.level(total * special.expit(-odds), bool(upper)))
    return np.unique(np.concatenate(sides))


class Target:
    """One question, under one stand-in."""

    def __init__(self, question: Question, standin: StandIn) -> None:
        self.event, self._tail, self.standin = question.event, question.tail, standin
        self.cuts = None if question.cuts is None else question.cuts[1:-1]
        self.levels = np.empty(0) if self.cuts is None else standin.latent(self.cuts)

    def depth(self, latent: Floats) -> Floats:
        """How far a latent value is inside the event; negative outside."""
        assert self.event is not None
        sides = np.where(self.cuts == self.event.above, 1, -1) * (latent[:, None] - self.levels)
        return np.asarray(sides.min(axis=1) if self.event.is_band else sides.max(axis=1))

    def probability(self, cloud: Cloud) -> float:
        return float(cloud.live @ (self.depth(cloud.mean) > 0))

    def watched(self, cloud: Cloud) -> float:
        """As `Question.watched`."""
        if self.event is not None:
            return self.probability(cloud)
        return float(self.standin.outputs(cloud.level(np.array([WATCHED_TAIL]), True))[0])

    def depths(self, cloud: Cloud) -> tuple[float, float]:
        """The tail masses that a distribution must reach, below and above."""
        if self.cuts is None:
            return self._tail, self._tail
        under, over = cloud.beyond(self.levels)
        found = []
        for masses in (under[:2], over[::-1][:2]):
            found.append(max(masses[0], masses[-1] / 3, _DEEPEST))
        return found[0], found[1]

    def aims(self, cloud: Cloud, deviation: Floats) -> Aims:
        noise = self.standin.noise
        if self.event is not None:
            # Where the mean never fails, what might is all there is to go by.
            mass = self.probability(cloud) or cloud.live @ special.ndtr(
                self.depth(cloud.mean) / deviation
            )
            return Aims.at(self.levels, cloud, noise, min(mass, max(1 - mass, 1e-3)))
        levels = np.unique(self.levels[cloud.tail(self.levels) > 0])
        if len(levels) < 2:
            levels = np.union1d(levels, rungs(cloud, self.depths(cloud), 0.7))
        return Aims.at(levels, cloud, noise).saturated(cloud, deviation)

    def crash_stakes(self, cloud: Cloud) -> Floats:
        """What it costs the answer, for each unit of mass, to be wrong about a run's failing."""
        crashed = float(cloud.weights @ cloud.crashed)
        if self.event is None:
            return np.full(len(cloud.mean), 1 / (crashed + 1e-4))
        inside = self.depth(cloud.mean) > 0
        own = self.probability(cloud) + _TINY
        return (
            (0.3 * inside / own + 1 / (crashed + own)) if self.event.failed_runs else inside / own
        )

    def flattening(self, cloud: Cloud) -> Floats:
        """Multicanonical weights: the bins share half the samples, and log-odds the rest. An end
        that falls short gets extra, which draws the next sample further out."""
        under, over = cloud.beyond(cloud.mean)
        lowest, highest = self.depths(cloud)
        by_odds = 1 / np.where(
            under < over, np.maximum(under, lowest), np.maximum(over + cloud.live, highest)
        )
        by_odds /= cloud.weights @ by_odds
        for side, depth in ((under, lowest), (over, highest)):
            if np.count_nonzero(side <= depth) < _FRONTIER:
                frontier = np.argsort(side)[:_FRONTIER]
                by_odds[frontier] += 0.3 / (_FRONTIER * cloud.weights[frontier] + _TINY)
        if self.cuts is None:
            return by_odds
        bins = self.levels.searchsorted(cloud.mean)
        by_bin = 1 / np.maximum(np.bincount(bins, cloud.weights)[bins], min(lowest, highest))
        return np.asarray(by_odds + by_bin / (cloud.weights @ by_bin))

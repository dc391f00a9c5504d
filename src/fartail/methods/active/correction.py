"""Corrects the surrogate's answer with fresh true runs, drawn at random across the tails.

The runs estimate, without bias, the difference between the model's tail masses and the
surrogate's. So the answer converges as they grow in number, however poor the surrogate is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats, Ints
from fartail.methods.active.aims import Aims
from fartail.methods.active.cloud import Cloud
from fartail.methods.active.errors import odds_change
from fartail.results.perturbation import Errors, unit_patterns

# This share of the runs trusts the surrogate's doubts; the rest follow the sample itself.
_TRUSTING = 0.7


@dataclass(frozen=True)
class Fresh:
    """The cloud's points `picks`, each taken with its `chance`."""

    picks: Ints
    chance: Floats
    # Every point's chance, had it been the one.
    rates: Floats


def draw_fresh(cloud: Cloud, deviation: Floats, aims: Aims, count: int, rng: Generator) -> Fresh:
    merit = _merit(cloud, deviation, aims)
    rates = count * (_TRUSTING * merit / merit.sum() + (1 - _TRUSTING) / len(merit))
    for _ in range(20):
        rates = np.minimum(rates * count / rates.sum(), 1.0)
    # Even steps through the sorted predictions give every level its share.
    order = np.argsort(cloud.mean)
    drawn = np.floor(np.cumsum(rates[order]) + rng.random())
    picks = rng.permutation(order[np.flatnonzero(np.diff(drawn, prepend=0))])[:count]
    return Fresh(picks, rates[picks], rates)


def forecast(cloud: Cloud, deviation: Floats, aims: Aims, count: int) -> float:
    """The relative standard error that `count` fresh runs would leave, for a typical level."""
    merit = _merit(cloud, deviation, aims).sum()
    return float(merit / np.sqrt(_TRUSTING * count * len(aims.levels)))


def _merit(cloud: Cloud, deviation: Floats, aims: Aims) -> Floats:
    """The best chance for a point goes with the root of its chance of being misplaced."""
    middles = (aims.levels[1:] + aims.levels[:-1]) / 2
    nearest = middles.searchsorted(cloud.mean)
    wrong = special.ndtr(-np.abs(cloud.mean - aims.levels[nearest]) / deviation)
    return np.asarray(cloud.weights * np.sqrt(wrong) / aims.scale[nearest] + 1e-300)


def corrected(
    errors: Errors,
    cloud: Cloud,
    deviation: Floats,
    levels: Floats,
    fresh: Fresh,
    latent: Floats,
    rng: Generator,
) -> tuple[Errors, float]:
    """Weighs the runs' `latent` values against the surrogate by their variances. Also returns the
    largest disagreement between the two, in standard errors."""
    gained, variance = np.zeros((2, len(levels)))
    under, over = cloud.beyond(levels)
    for k, level in enumerate(levels):
        side = 1 if under[k] < over[k] else -1
        likely = special.ndtr(side * (level - cloud.mean) / deviation) * ~cloud.crashed
        found = side * (level - latent) >= 0  # false for a failed run
        terms = cloud.weights[fresh.picks] / fresh.chance * (found - likely[fresh.picks])
        gained[k] = side * (terms.sum() + cloud.weights @ likely - min(under[k], over[k]))
        # Few runs may have seen no misplaced point, so the surrogate's own forecast is a floor.
        forecast = (cloud.weights**2 / fresh.rates) @ (likely * (1 - likely))
        variance[k] = max(terms @ terms, min(forecast, 4 * terms @ terms + forecast / 2))
    change = odds_change(cloud, levels, gained)
    tail = np.maximum(np.minimum(under, over), 1e-150)
    tail = np.maximum(tail, tail + np.where(under < over, gained, -gained))
    noise = variance / (tail * (1 - tail).clip(0.5)) ** 2 + 1e-12
    # A run or two that missed nothing cannot vouch for a level.
    noise = np.where(variance > 0, noise, np.inf)
    claimed = errors.size**2 + 1e-12
    surprise = np.abs(change) / np.sqrt(noise + claimed)
    # Where the runs contradict the surrogate, its stated error no longer counts for anything.
    prior = np.maximum(claimed, (change**2 - np.minimum(noise, 1e9)) * (1 + surprise**2))
    trust = prior / (prior + noise)
    own = unit_patterns(rng.standard_normal(errors.patterns.shape), rng)
    patterns = unit_patterns(np.sqrt(1 - trust) * errors.patterns + np.sqrt(trust) * own, rng)
    return Errors(trust * change, np.sqrt(prior * (1 - trust)), patterns), float(surprise.max())

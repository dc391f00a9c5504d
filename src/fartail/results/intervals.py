"""95% intervals for probabilities, from an effective number of independent trials."""

import numpy as np
from scipy import special

from fartail.arrays import Floats

_POISSON_FROM = 1e7


def student(freedom: Floats | float) -> Floats:
    return np.asarray(special.stdtrit(freedom, 0.975))


def jackknife_variance(values: Floats) -> Floats:
    """`values` has the full estimate in row 0, then one row for each group left out."""
    return np.asarray(values[1:].var(axis=0) * (len(values) - 2))


def binomial_limits(probability: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Clopper-Pearson limits, which Korn & Graubard (1998) extend to fractional counts.

    With no hits the upper limit is the one-sided 95% bound.
    """
    hits = probability * trials
    seen = hits > 0
    level = np.where(seen, 0.975, 0.95)
    some = np.where(seen, hits, 1.0)
    few = np.minimum(trials, _POISSON_FROM)
    exact = trials <= _POISSON_FROM
    misses = few * (1 - probability)
    low = np.where(
        exact,
        special.betaincinv(np.minimum(some, few), misses + 1, 0.025),
        special.gammaincinv(some, 0.025) / trials,
    )
    high = np.where(
        exact,
        special.betaincinv(np.minimum(hits, few) + 1, misses, level),
        special.gammaincinv(hits + 1, level) / trials,
    )
    return np.where(seen, np.minimum(low, probability), 0.0), np.fmax(high, probability)


def skewed_reach(values: Floats) -> tuple[float, float]:
    """How far the interval of a jackknifed sum reaches below and above it.

    A long-tailed sum is usually underestimated together with its variance. Hall's (1992)
    transformation lengthens the side that the tail is on.
    """
    influence = values[1:].mean() - values[1:]
    if not (unit := np.abs(influence).max()):
        return 0.0, 0.0
    influence = influence / unit
    spread, quantile = influence.std(), float(student(len(influence) - 1))
    error = float(unit * spread * np.sqrt(len(influence) - 1))
    bend = abs(skew := np.mean(influence**3) / spread**3 / np.sqrt(len(influence))) / 6
    longer = quantile
    if bend > 1e-6:
        longer = (1 - np.cbrt(1 - 6 * bend * (quantile + bend))) / (2 * bend)
    return (quantile * error, longer * error) if skew > 0 else (longer * error, quantile * error)


def blurred(masses: Floats, error: Floats | float) -> Floats:
    """Jackknife rows that also hold a known standard `error` in the logarithm."""
    groups = len(masses) - 1
    signs = np.append(0, (-1.0) ** np.arange(groups)).reshape(-1, *[1] * (masses.ndim - 1))
    return np.asarray(masses * np.exp(signs * error / np.sqrt(groups - 1)))

"""How wrong the mass beyond each level may be, because the surrogate is not the model."""

import numpy as np
from numpy.random import Generator
from scipy.linalg import lapack

from fartail.arrays import Floats
from fartail.inputs.space import GROUPS
from fartail.methods.active.acquisition import resample
from fartail.methods.active.aims import Aims
from fartail.methods.active.cloud import Cloud
from fartail.methods.active.standin import StandIn
from fartail.results.perturbation import Errors, unit_patterns

_PATHS = 200


def odds_change(cloud: Cloud, levels: Floats, gained: Floats) -> Floats:
    """The change in log-odds when the mass at or below each level grows by `gained`."""
    under, over = (np.maximum(side, 1e-300) for side in cloud.beyond(levels))
    ratios = np.clip(1 + gained / under, 0.05, 20), np.clip(1 - gained / over, 0.05, 20)
    return np.asarray(np.log(ratios[0] / ratios[1]))


def surrogate_errors(
    standin: StandIn,
    cloud: Cloud,
    deviation: Floats,
    aims: Aims,
    doubt: Floats,
    count: int,
    rng: Generator,
) -> Errors:
    """From functions that the data allow, drawn jointly at `count` of the most doubtful points.

    Where an error is small beside a level's width, it is magnified to that width and its effect
    scaled down again. That keeps the answer to first order, and lets many more points take part.
    """
    gained = np.zeros((_PATHS, len(aims.levels)))
    if doubt.any():
        picks, chance = resample(doubt, count, rng)
        mean, deviation = cloud.mean[picks], deviation[picks]
        weights = cloud.live[picks] / chance
        draws = _unit_draws(standin.surrogate.covariance(cloud.points[picks]), rng)
        # The deviations' own size is known only roughly.
        draws *= np.exp(0.25 * rng.standard_normal((_PATHS, 1)))
        for k, (level, width) in enumerate(zip(aims.levels, aims.width, strict=True)):
            spread = np.hypot(deviation, width)
            near = np.flatnonzero(np.abs(mean - level) < 7 * spread)
            gap = (level - mean[near]) / spread[near]
            crossed = (draws[:, near] <= gap) * 1.0 - (gap >= 0)
            gained[:, k] = crossed @ (weights * deviation / spread)[near]
    if standin.crash_map is not None:
        some = slice(8192)
        revived = cloud.crashed[some, None] * 1.0 - standin.crash_map.draws(
            cloud.points[some], _PATHS, rng
        )
        revived *= cloud.weights[some, None] * len(cloud.weights) / len(revived)
        under, over = cloud.beyond(aims.levels)
        side = (cloud.mean[some, None] <= aims.levels) * 1.0 - (over < under)
        gained += revived.T @ side
    changes = odds_change(cloud, aims.levels, gained)
    size = np.quantile(np.abs(changes), 0.95, axis=0) / 1.96
    # Noise fattens a tail by about half this, and neither its size nor its shape is well known.
    blur = (standin.noise / np.maximum(cloud.fold(aims.levels), 1e-12)) ** 2
    size = np.hypot(size, np.minimum(0.15 * blur, 1.0))
    return Errors(np.zeros(len(size)), size, unit_patterns(changes[:GROUPS], rng))


def _unit_draws(covariance: Floats, rng: Generator) -> Floats:
    """(paths, points), with these correlations. Pivoting copes with a singular matrix."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-30))
    correlation = (covariance / scale / scale[:, None]).clip(-1, 1)
    np.fill_diagonal(correlation, 1.0)
    root, order, rank, _ = lapack.dpstrf(correlation, lower=True, tol=1e-3)
    root = np.tril(root)[np.argsort(order), :rank]
    root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1e-9)
    return np.asarray(rng.standard_normal((_PATHS, rank)) @ root.T)

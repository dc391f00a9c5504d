"""Learns the border between two kinds of run, with its uncertainty."""

import numpy as np
from numpy.random import Generator
from scipy import linalg, special
from scipy.spatial.distance import cdist

from fartail.arrays import Floats, Mask
from fartail.surrogates.gp.correlation import GAUSSIAN, correlations
from fartail.surrogates.gp.kriging import Normal

_MOST_CENTRES = 40
_MOST_POINTS = 1200
# Prior spreads, in units of the noise. They are large because a solver's limit is sharp, and flat
# where nothing says otherwise; the bumps let it bend, or enclose an island.
_PLANE, _BUMP = 150.0, 60.0
# Runs can also fail by chance, so fainter priors are tried too.
_SHARPNESS = (1.0, 0.02, 0.003)
# A normal posterior has tails that the runs rule out. In a probability of 1e-3 they would outweigh
# the border itself, so the variance is cut to this share.
_NARROWING = 0.3


class Classifier:
    """Bayesian probit regression on a plane plus Gaussian bumps. A run is `marked` if its margin,
    plus standard normal noise, is positive.

    It is fitted by expectation propagation. Laplace's method would forget, for a sharp border,
    every run that is not right on it.
    """

    def __init__(self, points: Floats, marked: Mask) -> None:
        # The runs nearest to one of the other kind are those that place the border.
        gap = np.empty(len(points))
        for side in (marked, ~marked):
            gap[side] = cdist(points[side], points[~side][-_MOST_POINTS:]).min(axis=1)
        order, half = np.argsort(gap), _MOST_POINTS // 2
        order = np.append(order[:half], order[half :: 1 + len(order) // half])
        points, marked = points[order], marked[order]
        self._length = np.sqrt(points.shape[1])
        self._centres = _spread_out(points) / self._length
        terms = self._terms(points) * np.where(marked, 1, -1)[:, None]
        fits = [(*_propagate(sharpness * terms), sharpness) for sharpness in _SHARPNESS]
        weights, root, foreseen, sharpness = max(fits, key=lambda fit: fit[2] + 2 * (fit[3] == 1))
        self._weights, self._root = sharpness * weights, sharpness * root
        # Whether the border predicts left-out runs little better than their mere share would.
        guessed = special.xlogy(counts := np.bincount(marked), counts / len(marked)).sum()
        self.erratic = bool(foreseen < 0.35 * guessed and counts[1] >= 3)

    def margin(self, points: Floats) -> Floats:
        return self._terms(points) @ self._weights

    def spread(self, points: Floats) -> tuple[Floats, Floats]:
        """The margins, and a root of their covariance, with a row for each."""
        terms = self._terms(points)
        return terms @ self._weights, terms @ self._root.T

    def predict(self, points: Floats) -> tuple[Mask, Floats]:
        """Whether each run would be marked, and the chance that more runs would change that."""
        margin, root = self.spread(points)
        margin += _noise(points)
        return margin > 0, np.asarray(special.ndtr(-np.abs(margin) / np.linalg.norm(root, axis=1)))

    def draws(self, points: Floats, count: int, rng: Generator) -> Mask:
        """Plausible maps, (points, count)."""
        margin, root = self.spread(points)
        changes = root @ rng.standard_normal((root.shape[1], count))
        return np.asarray((margin + _noise(points))[:, None] + changes > 0)

    def _terms(self, points: Floats) -> Floats:
        bumps = correlations(points / self._length, self._centres, GAUSSIAN)
        return np.column_stack([np.full(len(points), 3 * _PLANE), _PLANE * points, _BUMP * bumps])


class Probit:
    """A classifier as the regression of an output with only two values. Its margin is the latent
    value."""

    amplitude, nugget = np.ones(1), 1.0

    def __init__(self, points: Floats, marked: Mask) -> None:
        self._points, self._classifier = points, Classifier(points, marked)

    def mean(self, z: Floats) -> Floats:
        return self._classifier.margin(z)[:, None]

    def predict(self, z: Floats) -> Normal:
        margin, root = self._classifier.spread(z)
        return Normal(margin[:, None], _NARROWING * np.einsum("nk,nk->n", root, root))

    def covariance(self, z: Floats) -> Floats:
        root = self._classifier.spread(z)[1]
        return _NARROWING * root @ root.T

    def left_out(self) -> Normal:
        """One pass or failure moves the margin too little to be worth leaving out."""
        return self.predict(self._points)


def _propagate(terms: Floats) -> tuple[Floats, Floats, float]:
    """The mean of unit normal weights, given that each row's margin came out positive; a root of
    their covariance; and the log chance of each row given the others, summed."""
    precision, pull = np.zeros((2, len(terms)))
    identity, before = np.eye(terms.shape[1]), np.zeros(len(terms))
    for _ in range(150):
        factor = np.linalg.cholesky(identity + (terms.T * precision) @ terms)
        root = linalg.solve_triangular(factor, identity, lower=True, check_finite=False)
        weights = root.T @ (root @ (pull @ terms))
        mean, variance = terms @ weights, ((terms @ root.T) ** 2).sum(axis=1)
        scores = mean / np.sqrt(variance)
        if precision.any() and (np.abs(scores - before) < 0.003 * (1 + np.abs(scores))).all():
            break
        before = scores
        # Each margin without its own run, and then with that run's exact likelihood.
        cavity = variance / np.maximum(1 - variance * precision, 1e-9)
        centre = cavity * (mean / variance - pull)
        scale = np.sqrt(1 + cavity)
        z = centre / scale
        hazard = np.sqrt(2 / np.pi) / special.erfcx(np.maximum(-z / np.sqrt(2), -25))
        shrink = np.clip(hazard * (z + hazard), 0, 1) / scale**2
        fresh = shrink / (1 - cavity * shrink)
        # All sites move at once, so each takes only a part of its step.
        precision += 0.4 * (fresh - precision)
        pull += 0.4 * (fresh * centre + hazard / scale * (1 + cavity * fresh) - pull)
    return weights, root, float(special.log_ndtr(z).sum())


def _noise(points: Floats) -> Floats:
    """As good as random, but the same whenever a point is asked about again. It matters only
    where runs fail by chance, and so no border explains them."""
    mixed = 1e4 * (points @ np.sqrt(np.arange(2, points.shape[1] + 2))) % 1
    return np.asarray(special.ndtri(mixed.clip(1e-12, 1 - 1e-12)))


def _spread_out(points: Floats) -> Floats:
    picked, gaps = [0], np.linalg.norm(points - points[0], axis=1)
    while len(picked) < min(_MOST_CENTRES, len(points)):
        picked.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picked[-1]], axis=1))
    return points[picked]

"""Predicts where runs fail, so that no stand-in value has to enter a surrogate's fit."""

import numpy as np
from numpy.random import Generator
from scipy import linalg, special
from scipy.spatial.distance import cdist

from fartail.arrays import Floats, Mask

_MOST_CENTRES = 40
_MOST_POINTS = 1200
# Prior spreads. They are large because a solver's limit is sharp, and flat where nothing says
# otherwise; the bumps let it bend, or enclose an island.
_PLANE, _BUMP = 60.0, 15.0


class CrashMap:
    """Bayesian logistic regression, by Laplace's method, on a plane plus Gaussian bumps."""

    def __init__(self, points: Floats, crashed: Mask) -> None:
        # The runs nearest to one of the other kind are those that place the border.
        gap = np.empty(len(points))
        for side in (crashed, ~crashed):
            gap[side] = cdist(points[side], points[~side][-_MOST_POINTS:]).min(axis=1)
        order = np.argsort(gap)
        order = np.append(
            order[: _MOST_POINTS // 2],
            order[_MOST_POINTS // 2 :: 1 + 2 * len(order) // _MOST_POINTS],
        )
        points, crashed = points[order], crashed[order]
        self._centres = _spread_out(points[: max(_MOST_CENTRES, len(points) // 2)])
        self._length = np.sqrt(points.shape[1])
        terms = self._terms(points)
        self._weights = np.zeros(terms.shape[1])
        for _ in range(60):
            chance = special.expit(terms @ self._weights)
            curvature = (terms.T * (chance * (1 - chance))) @ terms + np.eye(terms.shape[1])
            step = np.linalg.solve(curvature, terms.T @ (crashed - chance) - self._weights)
            change = np.abs(terms @ step) / (2 + 0.5 * np.abs(terms @ self._weights))
            self._weights += step / max(1.0, change.max())
            if change.max() < 1e-3:
                break
        self._root = linalg.solve_triangular(
            np.linalg.cholesky(curvature), np.eye(len(curvature)), lower=True
        )

    def predict(self, points: Floats) -> tuple[Mask, Floats]:
        """Whether each run would fail, and the chance that this is wrong."""
        terms = self._terms(points)
        margin = terms @ self._weights
        return margin > 0, np.asarray(
            special.ndtr(-np.abs(margin) / np.linalg.norm(terms @ self._root.T, axis=1))
        )

    def draws(self, points: Floats, count: int, rng: Generator) -> Mask:
        """Plausible maps, (points, count)."""
        weights = self._weights + rng.standard_normal((count, len(self._weights))) @ self._root
        return np.asarray(self._terms(points) @ weights.T > 0)

    def _terms(self, points: Floats) -> Floats:
        bumps = np.exp(-cdist(points, self._centres, "sqeuclidean") / (2 * self._length**2))
        return np.column_stack([np.full(len(points), 3 * _PLANE), _PLANE * points, _BUMP * bumps])


def _spread_out(points: Floats) -> Floats:
    picked, gaps = [0], np.linalg.norm(points - points[0], axis=1)
    while len(picked) < min(_MOST_CENTRES, len(points)):
        picked.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picked[-1]], axis=1))
    return points[picked]

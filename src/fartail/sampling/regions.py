"""The directions in which a tail of the standard normal law lies."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Ints
from fartail.inputs.space import log_normal
from fartail.sampling.chains import Proposal
from fartail.sampling.mixture import nearest_of_random

_MOST_REGIONS = 6
_MOST_POINTS = 400

# Points that were run, and a score that is higher further into the tail.
Scored = tuple[Floats, Floats]


@dataclass(frozen=True)
class Regions:
    """Unit `directions`, and along each an asymmetric Laplace law for the depth of the points:
    its mode is `edge`, and it decays over `inner` towards the origin and `outer` away from it."""

    directions: Floats
    edge: Floats
    inner: Floats
    outer: Floats

    def nearest(self, points: Floats) -> Ints:
        if len(self.edge) == 1:
            return np.zeros(len(points), dtype=np.intp)
        return np.asarray((points @ self.directions.T - self.edge).argmax(axis=1))

    def redraw(self, points: Floats, size: float, rng: Generator) -> Proposal:
        """A fresh depth within each point's own region, and a Crank-Nicolson step across it."""
        region = self.nearest(points)
        pick = region if len(self.edge) > 1 else region[:1]
        along = self.directions[pick]
        edge, inner, outer = self.edge[pick], self.inner[pick], self.outer[pick]
        moved = rng.standard_normal(points.shape)
        moved *= size
        moved += np.sqrt(1 - size**2) * points
        old = np.einsum("nd,nd->n", points, along)
        draws = rng.standard_exponential((2, len(points)))
        new = edge + outer * draws[0] - inner * draws[1]
        moved += (new - np.einsum("nd,nd->n", moved, along))[:, None] * along

        def log_excess(depth: Floats) -> Floats:
            """The normal density over the proposal's."""
            return np.maximum((depth - edge) / outer, (edge - depth) / inner) - depth * depth / 2

        ratio = log_excess(new) - log_excess(old) + log_normal(points) - log_normal(moved)
        # The way back from another region is a different move, so such proposals are refused.
        return Proposal(moved, ratio, still=self.nearest(moved) != region)


def fit_regions(points: Floats, worth: float, scored: Scored, rng: Generator) -> Regions | None:
    """None if the points show no direction, as when the tail surrounds the origin."""
    sample = points[:: 1 + len(points) // _MOST_POINTS]
    centres = cluster_centres(sample, min(1.0, worth * len(points) / len(sample)), rng)
    tried, scores = (
        values[:: 1 + len(values) // (_MOST_POINTS + 30 * points.shape[1])] for values in scored
    )
    owner = (tried @ centres.T / np.linalg.norm(centres, axis=1)).argmax(axis=1)
    labels = (sample @ centres.T / np.linalg.norm(centres, axis=1)).argmax(axis=1)
    rows = []
    for k in np.unique(labels):
        options = (
            centres[k] / np.linalg.norm(centres[k]),
            trend(tried[owner == k], scores[owner == k]),
        )
        members = sample[labels == k]
        # The mean's own length flatters it, by the noise that it holds.
        noise = points.shape[1] / (worth * len(members))
        use_trend = (centres[k] @ options[1]) ** 2 > centres[k] @ centres[
            k
        ] - 2 * noise and centres[k] @ options[1] > 0
        depth = members @ options[int(use_trend)]
        if len(depth) < 3 or depth.mean() < 0.7:
            continue
        # An exponential tail has this scale; any further spread is the edge's own blur.
        outer = 1.15 / (depth.mean() + 0.55)
        inner = np.sqrt(max(depth.var() - 0.8 * outer**2, (0.25 * outer) ** 2))
        rows.append((options[int(use_trend)], depth.mean() - 0.93 * outer + inner, inner, outer))
    return Regions(*map(np.array, zip(*rows, strict=True))) if rows else None


def cluster_centres(points: Floats, worth: float, rng: Generator) -> Floats:
    """k-means centres, as many as Akaike's criterion allows for unit normals."""
    best, best_gain, misses = points.mean(axis=0)[None], -np.inf, 0
    for count in range(1, min(_MOST_REGIONS, len(points) // 4) + 1):
        labels = nearest_of_random(points, count, rng)
        for _ in range(3):
            members = labels == np.unique(labels)[:, None]
            sizes = members.sum(axis=1)
            centres = members @ points / sizes[:, None]
            labels = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        fit = sizes @ ((centres**2).sum(axis=1) / 2 + np.log(sizes))
        if (gain := worth * fit - centres.size) > best_gain:
            best, best_gain, misses = centres, gain, 0
        elif (misses := misses + 1) == 2:
            break
    return np.asarray(best + 1e-12)


def trend(points: Floats, scores: Floats) -> Floats:
    """The direction in which the scores, or their ranks, rise; zero if it cannot be told."""
    dimension = points.shape[1]
    best = np.argsort(scores)[-max(3 * len(scores) // 4, 3 * dimension) :]
    points, scores = points[best], scores[best]
    if len(points) < 2 * dimension or not 0 < np.ptp(scores) < np.inf:
        return np.zeros(dimension)
    terms = np.column_stack([points, np.ones(len(points)), (points**2).sum(axis=1)])
    targets = np.column_stack([(scores - scores[0]) / np.ptp(scores), np.arange(len(scores))])
    targets /= targets.std(axis=0)
    slopes = np.linalg.lstsq(terms, targets, rcond=None)[0]
    slope = slopes[:dimension, (terms @ slopes - targets).std(axis=0).argmin()]
    return np.asarray(slope / (np.linalg.norm(slope) or 1.0))

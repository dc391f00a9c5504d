"""Which fine runs to make next."""

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Ints
from fartail.methods.method import Question
from fartail.methods.multifidelity.link import Link
from fartail.methods.multifidelity.nodes import Nodes
from fartail.methods.multifidelity.prediction import chances, even_grid, sides


def need(link: Link, nodes: Nodes, question: Question) -> Floats:
    """Eq. 44: each node's mass, times the range of its chance of the event. For a distribution it
    is summed over levels in both tails, each relative to its own tail."""
    laws, weights = link.conditionals(nodes.x, 100), nodes.weights
    if question.event is not None:
        parts = [chances(laws, link, question.event)]
    else:
        levels = even_grid(laws, weights, 14)[1:-1]
        if question.edges is not None:
            levels = levels.clip(*link.latent(question.edges[[0, -1]]))
        parts = [
            min(sides(laws, level), key=lambda q: q.mean(axis=0) @ weights)
            for level in np.unique(levels)
        ]
    total = np.zeros(len(weights))
    for part in parts:
        spread = np.diff(np.quantile(part, [0.01, 0.99], axis=0), axis=0)[0] * weights
        total += spread / (spread.sum() + 1e-300)
    # An event that no draw can reach says only to look at the extremes.
    return total if total.any() else 1 / weights


def spread_over(need: Floats, count: int, rng: Generator) -> Ints:
    """Nodes at even steps through the `need`, which is far more telling than its peak alone."""
    spokes = (np.arange(count) + rng.random()) / count
    return np.asarray(np.cumsum(need[:-1]).searchsorted(spokes * need.sum()))


def nearest_unused(wanted: Floats, available: Floats, used: list[int]) -> list[int]:
    """A row of `available` for each wanted x. They are added to `used`."""
    scale, start = np.nanstd(available, axis=0) + 1e-300, len(used)
    for x in wanted[: max(0, np.isfinite(available).all(axis=1).sum() - start)]:
        gaps = np.nan_to_num((((available - x) / scale) ** 2).sum(axis=1), nan=np.inf)
        gaps[used] = np.inf
        used.append(int(gaps.argmin()))
    return used[start:]

"""Statistical assertions, with tolerances in standard errors."""

import numpy as np
from scipy import stats


def assert_unbiased(values, truth, z=4.0):
    """`values` has one row a seed."""
    values = np.asarray(values, dtype=float)
    scores = (values.mean(axis=0) - truth) / stats.sem(values, axis=0)
    assert np.abs(scores).max() < z, scores


def assert_covers(held, level=0.95, z=3.5):
    """`held` has one row a seed. Entries within a row may be correlated."""
    held = np.asarray(held, dtype=float).reshape(len(held), -1)
    error = max(stats.sem(held.mean(axis=1)), np.sqrt(level * (1 - level) / held.size))
    assert held.mean() > level - z * error, held.mean()


def assert_honest(estimates, truth):
    """No bias, and intervals that hold the truth without being vacuous."""
    value, low, high = np.array([(e.value, e.low, e.high) for e in estimates]).T
    assert_unbiased(value, truth)
    assert_covers((low <= truth) & (truth <= high))
    assert np.median(high - low) < 2.5 * 3.92 * value.std()


def holds(histogram, truth):
    return (histogram.low <= truth) & (truth <= histogram.high)


def bin_probabilities(law, edges):
    return np.where(edges[1:] <= law.median(), np.diff(law.cdf(edges)), -np.diff(law.sf(edges)))


def linear(x):
    """Standard normal, for standard normal inputs of any dimension."""
    return x.sum(axis=1) / np.sqrt(x.shape[1])


class Counted:
    """Counts runs outside the code under test."""

    def __init__(self, function):
        self.function, self.batches = function, []

    def __call__(self, x):
        self.batches.append(len(x))
        return self.function(x)

    @property
    def calls(self):
        return sum(self.batches)

"""Statistical assertions, with tolerances in standard errors."""

import numpy as np
from scipy import stats


def assert_unbiased(values, truth, z=4.0):
    """`values` has one row a seed. With few seeds the standard error is itself uncertain, so the
    limit is never below Student's for one false alarm in a thousand."""
    values = np.asarray(values, dtype=float)
    scores = (values.mean(axis=0) - truth) / stats.sem(values, axis=0)
    limit = max(z, stats.t.isf(0.0005 / scores.size, len(values) - 1))
    assert np.abs(scores).max() < limit, scores


def assert_near(estimate, truth, z=4.0):
    """For a single run, whose 95% interval must miss on one seed in twenty. The standard errors are
    those that the interval implies on each side, on the log scale if it is positive."""
    numbers = np.array([estimate.low, estimate.value, estimate.high, truth])
    low, value, high, exact = np.log(numbers) if (numbers > 0).all() else numbers
    assert z / 1.96 * (low - value) <= exact - value <= z / 1.96 * (high - value), (estimate, truth)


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

"""Puts the error of a stand-in for the model into a law's jackknife rows."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats
from fartail.results.law import Law


@dataclass(frozen=True)
class Errors:
    """In the log-odds of being at or below each level: a `shift` to apply, its standard error
    `size`, and `patterns`, (groups, levels), of unit variance, for how errors go together."""

    shift: Floats
    size: Floats
    patterns: Floats

    @property
    def rows(self) -> Floats:
        return self.patterns * self.size


def unit_patterns(rows: Floats, rng: Generator) -> Floats:
    rows = rows - rows.mean(axis=0)
    rows = np.where(rows.std(axis=0) > 1e-12, rows, rng.standard_normal((len(rows), 1)))
    return np.asarray((rows - rows.mean(axis=0)) / rows.std(axis=0))


def with_errors(law: Law, places: Floats, errors: Errors) -> Law:
    """`places` are the outputs at which `errors` hold. Between them they are interpolated."""
    if len(law.upper) < 2 or not len(places):
        return law
    total = law.mass.sum(axis=1, keepdims=True)
    under = np.cumsum(law.mass, axis=1)[:, :-1]
    over = np.cumsum(law.mass[:, ::-1], axis=1)[:, -2::-1]
    odds = np.log(under + 1e-300) - np.log(over + 1e-300)
    knots = odds[0, (law.upper.searchsorted(places, "right") - 1).clip(0, odds.shape[1] - 1)]
    moves = errors.shift + np.vstack([0 * errors.size, errors.rows / np.sqrt(len(law.mass) - 2)])
    odds += [np.interp(odds[0], knots, move) for move in moves]
    odds.sort(axis=1)
    odds = np.pad(odds, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    mass = np.where(odds[:, 1:] < 0, np.diff(special.expit(odds)), -np.diff(special.expit(-odds)))
    return replace(law, mass=total * np.maximum(mass, 1e-300))

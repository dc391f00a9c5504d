"""Random failure problems with exact answers, so that nothing is tuned to a fixed list."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, stats

import fartail as ft

sf = stats.norm.sf


@dataclass
class RandomProblem:
    kind: str
    model: Any
    inputs: ft.Inputs
    probability: float


def regions(rng, dimension, index):
    """A series system whose members are about equally likely but scaled quite differently."""
    count = rng.integers(2, min(dimension, 4) + 1)
    limits, slopes = index + rng.uniform(0, 0.5, count), np.exp(rng.uniform(-1, 1, count))
    return (
        lambda z: (slopes * (limits - z[:, :count])).min(axis=1),
        -np.expm1(np.log1p(-sf(limits)).sum()),
    )


def two_sided(rng, dimension, index):
    other, slope = index + rng.uniform(0, 0.5), np.exp(rng.uniform(-1, 1))
    return lambda z: np.minimum(index - z[:, 0], slope * (other + z[:, 0])), sf(index) + sf(other)


def corner(rng, dimension, index):
    """A parallel system: the likeliest failure lies on a kink."""
    count = rng.integers(2, min(dimension, 3) + 1)
    limits = stats.norm.isf(sf(index) ** (1 / count)) + rng.uniform(-0.3, 0.3, count)
    return lambda z: (limits - z[:, :count]).max(axis=1), sf(limits).prod()


def paraboloid(rng, dimension, index):
    count = rng.integers(1, min(dimension, 5))
    bend = rng.uniform(-0.3 / index, 0.3)
    chi = stats.chi(count)
    exact = integrate.quad(lambda r: chi.pdf(r) * sf(index + bend * r**2), 0, 12, epsabs=0)[0]
    return lambda z: index - z[:, 0] + bend * (z[:, 1 : count + 1] ** 2).sum(axis=1), exact


def ripple(rng, dimension, index):
    height, pace, phase = rng.uniform(0.2, 0.6), rng.uniform(1, 2.5), rng.uniform(0, 6)
    line = np.linspace(-9, 9, 2001)
    exact = integrate.trapezoid(
        stats.norm.pdf(line) * sf(index + height * np.sin(pace * line + phase)), line
    )
    return lambda z: index + height * np.sin(pace * z[:, 1] + phase) - z[:, 0], exact


KINDS = (regions, two_sided, corner, paraboloid, ripple)
# Each keeps the sign, and so the probability: as it is, bounded, and heavy-tailed.
OUTPUTS = (lambda g: g, lambda g: np.tanh(g / 4), np.expm1, lambda g: -np.expm1(-g / 2))


def draw(seed, most_dimension=10):
    rng = np.random.default_rng(seed)
    kind, dimension = KINDS[seed % len(KINDS)], int(rng.integers(2, most_dimension + 1))
    margin, probability = kind(rng, dimension, rng.uniform(2.3, 5))
    rotation = stats.ortho_group.rvs(dimension, random_state=rng)
    output = OUTPUTS[rng.integers(len(OUTPUTS))]
    return RandomProblem(
        kind.__name__,
        lambda x: output(margin(x @ rotation)),
        ft.Inputs.standard_normal(dimension),
        float(probability),
    )

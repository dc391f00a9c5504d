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


def curved_regions(rng, dimension, index):
    """Two regions, each bent in its own way and with its own response."""
    line, safe, parts = np.linspace(-9, 9, 4001), 1.0, []
    for _ in range(2):
        limit, bend, pace = index + rng.uniform(0, 0.5), rng.uniform(-0.5, 1), rng.uniform(0.5, 1.2)
        parts.append(lambda v, a=limit, b=bend, c=pace: a + b * np.log(np.cosh(c * v)))
        safe *= 1 - integrate.trapezoid(stats.norm.pdf(line) * sf(parts[-1](line)), line)
    return (
        lambda z: np.minimum(
            np.sinh((parts[0](z[:, 1]) - z[:, 0]) / 2), np.arctan(parts[1](z[:, 3]) - z[:, 2])
        ),
        1 - safe,
    )


def jump(rng, dimension, index):
    where, height = rng.uniform(-1, 1.5), rng.uniform(0.2, 0.8)
    exact = sf(where) * sf(index - height) + sf(-where) * sf(index)
    return lambda z: index - z[:, 0] - height * (z[:, 1] > where), exact


def rounded(rng, dimension, index):
    step = rng.uniform(0.02, 0.3)
    return lambda z: step * np.round((index - z[:, 0]) / step), sf(index - step / 2)


def modulated(rng, dimension, index):
    """A plain failure surface, under a response that no transform of the output can straighten."""
    margin, exact = paraboloid(rng, dimension, index)
    waves = rng.normal(0, 0.4, (dimension, 3))
    return lambda z: margin(z) * np.exp(0.5 * np.sin(z @ waves + 1).sum(axis=1)), exact


def draw_awkward(seed):
    """Problems that lie outside every form that active learning's surrogate can fit exactly."""
    rng = np.random.default_rng(seed)
    kind, dimension = (curved_regions, jump, rounded, modulated)[seed % 4], int(rng.integers(4, 9))
    margin, probability = kind(rng, dimension, rng.uniform(2.3, 4.5))
    rotation = stats.ortho_group.rvs(dimension, random_state=rng)
    inputs = ft.Inputs.standard_normal(dimension)
    return RandomProblem(kind.__name__, lambda x: margin(x @ rotation), inputs, float(probability))

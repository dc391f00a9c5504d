"""The compiled Markov steps that move each particle under a tempered posterior."""

import math
from typing import NamedTuple

import numpy as np

from fartail.arrays import Floats
from fartail.compiled import compiled, decay
from fartail.surrogates.expansion import jumps
from fartail.surrogates.expansion.jumps import LIMITS, State, normal, propose, uniform
from fartail.surrogates.expansion.priors import TREND_SPREAD, Particles

# Two more moves, after the seven of `jumps`.
LINEAR, SHAPE, MOVES = 7, 8, 9


class Target(NamedTuple):
    """`x` is (width, pairs). Each pair's likelihood is raised to its `power`. `projector` gives
    the trend's least-squares coefficients for any values, and `root` is their spread."""

    x: Floats
    y: Floats
    power: Floats
    trend: Floats
    spread_terms: Floats
    projector: Floats
    root: Floats
    shape_spreads: Floats
    median: float
    a: float
    b: float


@compiled
def add_kernel(kernel: Floats, sign: float, x: Floats, scratch: Floats, out: Floats) -> None:
    for n in range(len(out)):
        scratch[n] = 0.0
    for i in range(len(x)):
        row, centre = x[i], kernel[2 + i]
        for n in range(len(out)):
            scratch[n] += (row[n] - centre) * (row[n] - centre)
    amplitude, precision = sign * kernel[0], kernel[1]
    for n in range(len(out)):
        out[n] += amplitude * decay(precision * scratch[n])


@compiled
def add_terms(coefficients: Floats, sign: float, terms: Floats, out: Floats) -> None:
    for i in range(len(coefficients)):
        row, factor = terms[i], sign * coefficients[i]
        for n in range(len(out)):
            out[n] += factor * row[n]


@compiled
def _weigh(shape: Floats, target: Target, above: Floats, below: Floats) -> float:
    """The noise's precisions on either side of the curve, and the sum of its log spreads."""
    for n in range(len(above)):
        above[n] = below[n] = 0.0
    if len(shape):
        add_terms(shape[: len(target.spread_terms)], 1.0, target.spread_terms, above)
        add_terms(shape[len(target.spread_terms) :], 1.0, target.trend, below)
    total, power = 0.0, target.power
    for n in range(len(above)):
        total += power[n] * above[n]
        precision, skew = decay(2 * above[n]), below[n] / math.sqrt(1 + below[n] * below[n])
        above[n] = precision / ((1 + skew) * (1 + skew))
        below[n] = precision / ((1 - skew) * (1 - skew))
    return total


@compiled
def _squares(residual: Floats, above: Floats, below: Floats, power: Floats) -> float:
    total = 0.0
    for n in range(len(residual)):
        up, down = max(residual[n], 0.0), min(residual[n], 0.0)
        total += power[n] * (up * up * above[n] + down * down * below[n])
    return total


@compiled
def _log_prior(kernels: Floats, count: int, linear: Floats, median: float) -> float:
    """Eq. 18. Without slopes, the constant is one of the amplitudes."""
    total, squares, amplitudes = -count * math.log(2.0), 0.0, count
    for k in range(count):
        squares += kernels[k, 0] ** 2
        total += jumps.log_precision_prior(kernels[k, 1], median)
        for i in range(2, kernels.shape[1]):
            if not 0 <= kernels[k, i] <= 1:
                return -math.inf
    if len(linear) == 1:
        squares, amplitudes = squares + linear[0] ** 2, count + 1
    else:
        for value in linear:
            total -= 0.5 * (value / TREND_SPREAD) ** 2
    half = amplitudes / 2
    total += math.lgamma(1 + half) - half * math.log(2 * math.pi)
    return total - (1 + half) * math.log(1 + squares / 2)


@compiled
def _change(
    move: int,
    old: Floats,
    new: Floats,
    first: int,
    second: int,
    x: Floats,
    scratch: Floats,
    out: Floats,
) -> None:
    """What a proposal adds to the residuals."""
    if move != jumps.BIRTH:
        add_kernel(old[first], 1.0, x, scratch, out)
    if move == jumps.MERGE:
        add_kernel(old[second], 1.0, x, scratch, out)
    if move != jumps.DEATH:
        add_kernel(new[first], -1.0, x, scratch, out)
    if move == jumps.SPLIT:
        add_kernel(new[second], -1.0, x, scratch, out)


@compiled
def _move_particle(
    index: int,
    particles: Particles,
    target: Target,
    steps: Floats,
    sweeps: int,
    state: State,
    work: Floats,
    new: Floats,
    small: Floats,
    tally: Floats,
    out: Floats,
) -> None:
    kernels, count = particles.kernels[index], particles.size[index]
    linear, shape, power = particles.linear[index], particles.shape[index], target.power
    residual, trial, scratch, above, below = work[0], work[1], work[2], work[3], work[4]
    shift, moved, other = small[0, : len(linear)], small[1, : len(linear)], small[2, : len(shape)]
    pairs, exponent = len(residual), target.a + power.sum() / 2
    for n in range(pairs):
        residual[n] = target.y[n]
    add_terms(linear, -1.0, target.trend, residual)
    for k in range(count):
        add_kernel(kernels[k], -1.0, target.x, scratch, residual)
    spreads = _weigh(shape, target, above, below)
    fit = -exponent * math.log(target.b + _squares(residual, above, below, power) / 2)
    prior = _log_prior(kernels, count, linear, target.median)

    for turn in range(sweeps * (3 if len(shape) else 1)):
        chance, move = uniform(state), 0
        for limit in LIMITS:
            move += chance > limit
        if len(shape) and turn % 3:
            move = LINEAR + turn % 3 - 1
        elif move == jumps.AMPLITUDE and uniform(state) * (count + 1) < 1:
            move = LINEAR
        needed = math.log(uniform(state))
        if move == SHAPE:
            for i in range(len(shape)):
                other[i] = shape[i] + steps[SHAPE] * target.shape_spreads[i] * normal(state)
                needed += (other[i] ** 2 - shape[i] ** 2) / (2 * target.shape_spreads[i] ** 2)
            new_spreads = _weigh(other, target, trial, scratch)
            new_fit = -exponent * math.log(target.b + _squares(residual, trial, scratch, power) / 2)
            tally[0, move] += 1
            if new_fit - new_spreads - fit + spreads > needed:
                tally[1, move] += 1
                fit, spreads = new_fit, new_spreads
                above, below, trial, scratch = trial, scratch, above, below
                for i in range(len(shape)):
                    shape[i] = other[i]
            continue

        for n in range(pairs):
            trial[n] = 0.0
        for i in range(len(shift)):
            shift[i] = 0.0
        new_count, proposed = count, kernels
        if move == LINEAR:
            for i in range(len(shift)):
                length = steps[LINEAR] * normal(state)
                for j in range(len(shift)):
                    shift[j] += length * target.root[i, j]
        else:
            new_count, ratio, first, second = propose(
                move, kernels, count, new, steps, target.median, state
            )
            if ratio == -math.inf:
                continue
            needed, proposed = needed - ratio, new
            _change(move, kernels, new, first, second, target.x, scratch, trial)
            # The trend takes up what it can of the change. That is a shear, with a Jacobian of 1.
            for i in range(len(shift)):
                total, row = 0.0, target.projector[i]
                for n in range(pairs):
                    total += row[n] * trial[n]
                shift[i] = total
        add_terms(shift, -1.0, target.trend, trial)
        for n in range(pairs):
            trial[n] += residual[n]
        for i in range(len(shift)):
            moved[i] = linear[i] + shift[i]
        new_fit = -exponent * math.log(target.b + _squares(trial, above, below, power) / 2)
        new_prior = _log_prior(proposed, new_count, moved, target.median)
        tally[0, move] += 1
        if new_fit + new_prior - fit - prior > needed:
            tally[1, move] += 1
            fit, prior, count, residual, trial = new_fit, new_prior, new_count, trial, residual
            for i in range(len(shift)):
                linear[i] = moved[i]
            for k in range(count):
                for i in range(kernels.shape[1]):
                    kernels[k, i] = proposed[k, i]

    particles.size[index] = count
    out[0] = _squares(residual, above, below, power)
    if pairs:
        out[1] = residual[-1] ** 2 * (above[-1] if residual[-1] > 0 else below[-1])
        out[2] = 0.0
        for i in range(len(target.spread_terms)):
            out[2] += shape[i] * target.spread_terms[i, -1]


@compiled
def rejuvenate(
    first: int,
    last: int,
    work: Floats,
    particles: Particles,
    target: Target,
    steps: Floats,
    sweeps: int,
    states: State,
    tallies: Floats,
    out: Floats,
) -> None:
    """A row of `out` gets the particle's weighted sum of squares, and the last pair's own square
    and log spread. `tallies` count each move's proposals and acceptances."""
    rows, new = work.reshape(5, len(target.y)), np.empty(particles.kernels.shape[1:])
    small = np.empty((3, particles.linear.shape[1] + particles.shape.shape[1]))
    for i in range(first, last):
        state = states[i : i + 1]
        _move_particle(
            i, particles, target, steps, sweeps, state, rows, new, small, tallies[i], out[i]
        )

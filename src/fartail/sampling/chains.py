"""Markov chains that move in step, and the one acceptance step that every kernel shares.

The target is the input law times a weight that depends on the model's output alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Mask


class Proposal(NamedTuple):
    """`log_ratio` is log q(old | new) - log q(new | old), or None for a move that is reversible
    with respect to the input law by construction."""

    points: Floats
    log_ratio: Floats | None = None


class Weight(Protocol):
    """The log of the weight, scaled so that it never exceeds 0."""

    def __call__(self, outputs: Floats, /) -> Floats: ...


# Takes points, and the log weight that each must exceed to be accepted. Returns their outputs.
Respond = Callable[[Floats, Floats], Floats]


@dataclass
class Chains:
    points: Floats
    outputs: Floats
    log_density: Floats
    log_weight: Floats


def advance(
    chains: Chains,
    proposal: Proposal,
    log_density: Callable[[Floats], Floats],
    weight: Weight,
    respond: Respond,
    rng: Generator,
) -> Mask:
    """One Metropolis-Hastings step, in place. Returns which chains moved.

    The uniform is drawn first, so a proposal that no output could save is never run.
    """
    density = log_density(proposal.points)
    needed = chains.log_weight - rng.standard_exponential(len(density))
    if proposal.log_ratio is not None:
        needed -= proposal.log_ratio + density - chains.log_density
    accepted = np.zeros(len(density), dtype=bool)
    hopeful = np.flatnonzero(needed < 0)
    if not len(hopeful):
        return accepted
    outputs = respond(proposal.points[hopeful], needed[hopeful])
    log_weight = weight(outputs)
    passed = log_weight > needed[hopeful]
    moved = hopeful[passed]
    chains.points[moved] = proposal.points[moved]
    chains.log_density[moved] = density[moved]
    chains.outputs[moved] = outputs[passed]
    chains.log_weight[moved] = log_weight[passed]
    accepted[moved] = True
    return accepted

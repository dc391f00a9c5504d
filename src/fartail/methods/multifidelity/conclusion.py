"""The answer from the posterior, with what a reader needs to judge it."""

from typing import Any

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats
from fartail.methods.method import Outcome, Question
from fartail.methods.multifidelity.link import Line, Link
from fartail.methods.multifidelity.nodes import Nodes
from fartail.methods.multifidelity.prediction import DRAWS, chances, fine_law
from fartail.surrogates.expansion.posterior import Conditionals

_MOST_SHOWN = 600


def conclude(
    link: Link, nodes: Nodes, question: Question, points: Floats, rng: Generator
) -> Outcome:
    """`points` are those of the fine runs. They are no sample, so they have no weight."""
    law, edges = fine_law(link, nodes, question, rng)
    laws, weights = link.conditionals(nodes.x, DRAWS), nodes.weights / nodes.weights.sum()
    mode = np.median(laws.mode, axis=0)
    explained = weights @ (mode - weights @ mode) ** 2
    noise = weights @ np.median((laws.above + laws.below) / 2, axis=0) ** 2
    diagnostics: dict[str, Any] = {
        **link.diagnostics(),
        "variance_explained": float(explained / (explained + noise)),
        "pairs": _picture(link, nodes, laws),
    }
    warnings = []
    if diagnostics["variance_explained"] < 0.4:
        warnings.append(
            f"The cheap model tells little: it explains {diagnostics['variance_explained']:.0%} "
            "of the fine output's variance, so the tails rest on the shape assumed for the rest. "
            "Find a better cheap model, or sample the fine one."
        )
    run = link.x[np.isfinite(link.y)]
    margin = 0.03 * np.ptp(run, axis=0)
    outside = ((nodes.x < run.min(axis=0) - margin) | (nodes.x > run.max(axis=0) + margin)).any(
        axis=1
    )
    if question.event is not None:
        chance = chances(laws, link, question.event)
        bounds = np.quantile(chance @ nodes.weights, [0.01, 0.025, 0.975, 0.99]).tolist()
        diagnostics["posterior_quantiles"] = dict(
            zip(("1%", "2.5%", "97.5%", "99%"), bounds, strict=True)
        )
        mean = chance.mean(axis=0)
        stake = mean * weights / (mean @ weights + 1e-300)
        beyond, deep = stake @ outside, stake @ (mean < 0.5 / len(run))
    else:
        beyond, deep = (
            float(weights @ outside > max(30 * law.grain(True), 30 * question.tail, 1e-4)),
            0.0,
        )
    if beyond > 0.3:
        warnings.append(
            "The answer rests on extrapolation: much of it comes from cheap outputs beyond those "
            "of any fine run. Make fine runs at the extreme cheap outputs."
        )
    if deep > 0.5:
        warnings.append(
            "The answer rests on extrapolation: most of it comes from fine outputs further from "
            "their prediction than so few runs can show. Make more fine runs, or find a cheap "
            "model that follows the fine one more closely."
        )
    zeros = np.zeros(len(points))
    return Outcome(law, edges, points, link.y, zeros, zeros > 0, warnings, diagnostics)


def _picture(link: Link, nodes: Nodes, laws: Conditionals) -> dict[str, Any]:
    """Pairs, and the band for a new fine run. Several cheap outputs are shown as one blend."""
    good = np.flatnonzero(np.isfinite(link.y))[:_MOST_SHOWN]
    several = nodes.x.shape[1] > 1
    along = Line.through(link.x, link.y) if several else Line(0.0, np.ones(1), 0.0)
    noise = np.random.default_rng(0).standard_normal((len(laws.mode), 1))
    draws = laws.mode + noise * np.where(noise > 0, laws.above, laws.below)
    bands = np.array_split(np.argsort(along(nodes.x)), min(50, len(nodes.x)))
    limits = link.outputs(np.array([np.quantile(draws[:, b], [0.025, 0.5, 0.975]) for b in bands]))
    return {
        "several": several,
        "cheap": along(link.x[good]).tolist(),
        "fine": link.y[good].tolist(),
        "band_at": [float(np.median(along(nodes.x[band]))) for band in bands],
        "band": limits.T.tolist(),
    }

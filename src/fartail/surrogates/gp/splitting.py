"""Looks for a division of the runs into smooth pieces."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special

from fartail.arrays import Floats, Ints
from fartail.sampling.mixture_fit import nearest_of_random
from fartail.surrogates.gp.evidence import Evidence
from fartail.surrogates.gp.form import Fit
from fartail.surrogates.gp.pieces import memberships

MOST_PIECES = 5


@dataclass(frozen=True)
class Split:
    """`merit` is the log density of each output given the others, summed."""

    fit: Fit
    labels: Ints
    sign: int
    merit: float


def judged(fit: Fit, z: Floats, outputs: Floats, labels: Ints) -> tuple[Split, Floats]:
    """The division as it stands, and its memberships."""
    assert fit.warp is not None
    inner = np.clip(outputs, *np.sort(outputs)[[1, -2]])
    jacobian = (fit.warp.log_slope(inner) - np.log(fit.scale)).sum()
    members = memberships(fit, z, fit.latent(outputs), labels)
    merits = {sign: np.logaddexp.reduce(logs).sum() for sign, logs in members.items()}
    sign = max(merits, key=lambda sign: merits[sign])
    return Split(fit, labels, sign, float(merits[sign] + jacobian)), members[sign]


def settled(
    start: Fit, z: Floats, outputs: Floats, marks: Floats, labels: Ints, rounds: int
) -> Split:
    """Refit the numbers and reassign the runs in turn."""
    splits = []
    for done in range(rounds):
        labels = np.unique(labels, return_inverse=True)[1]
        start = Evidence(start, z, outputs, marks, labels).maximise(14, survey=not done)
        split, members = judged(start, z, outputs, labels)
        splits.append(split)
        if (members.argmax(axis=0) == labels).all() and done:
            break
        labels = members.argmax(axis=0)
    return max(splits, key=lambda split: split.merit)


def by_planes(z: Floats, latent: Floats, gradients: Floats, rng: Generator) -> list[Ints]:
    """The most promising divisions, from fitting the greatest or least of a few planes (Magnani &
    Boyd 2009). Each fit starts from clusters of a smooth surrogate's gradients."""
    count, dimension = z.shape
    terms = np.column_stack([np.ones(count), z])
    directions = gradients / (np.linalg.norm(gradients, axis=1, keepdims=True) + 1e-300)
    found = []
    for pieces in range(2, min(MOST_PIECES, count // (dimension + 3)) + 1):
        for features in (directions, _uncurved(z, gradients)):
            start = _clusters(features, pieces, rng)
            for sign in (1, -1):
                misfit, labels = _planes(terms, sign * latent, start)
                size = len(np.unique(labels))
                if size > 1:
                    score = count * np.log(misfit + 1e-12) + 3 * size * (dimension + 1)
                    found.append((score, size, labels))
    best = {size: (score, labels) for score, size, labels in sorted(found, key=lambda f: -f[0])}
    return [labels for _, labels in sorted(best.values(), key=lambda pair: pair[0])]


def by_gradients(z: Floats, gradients: Floats, rng: Generator) -> Ints:
    """Two pieces, for when they are too curved for planes."""
    return _clusters(_uncurved(z, gradients), 2, rng)


def _uncurved(z: Floats, gradients: Floats) -> Floats:
    """Less the typical curvature, which would hide a kink's two slopes."""
    hessian = np.linalg.lstsq(z - z.mean(axis=0), gradients, rcond=None)[0]
    return np.asarray(gradients - np.median(np.linalg.eigvalsh(hessian + hessian.T)) / 2 * z)


def _clusters(features: Floats, count: int, rng: Generator) -> Ints:
    labels = nearest_of_random(features, count, rng)
    for _ in range(4):
        members = labels == np.unique(labels)[:, None]
        centres = members @ features / members.sum(axis=1, keepdims=True)
        labels = (features @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
    return labels


def _planes(terms: Floats, target: Floats, labels: Ints) -> tuple[float, Ints]:
    """Soft memberships that harden, which escapes poor starts more often than hard ones."""
    members = (labels == np.unique(labels)[:, None]).astype(float)
    ridge = 1e-3 * np.eye(terms.shape[1])
    for softness in (0.3, 0.2, 0.1, 0.1, 0.05, 0.03, 0.01, 0.003, 1e-3, 1e-4):
        weighted = members[:, None] * terms.T
        slopes = np.linalg.solve(weighted @ terms + ridge, (weighted @ target)[..., None])
        planes = slopes[..., 0] @ terms.T
        members = special.softmax(planes / softness, axis=0) ** 2
    return float(np.mean((planes.max(axis=0) - target) ** 2)), planes.argmax(axis=0)


def simple_start(fit: Fit, warp: str) -> Fit:
    """Pieces are expected to be plainer than the whole."""
    start = Fit.first(replace(fit.form, warp=warp, rank=0, shape=1), len(fit.rates))
    return replace(start, variances=np.array([1, 0.01, 0.01, 0.01, 1e-3]), warp=fit.warp)

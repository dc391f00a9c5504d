"""The posterior of one family's parameters, given censored values or with a shape to infer."""

from typing import Protocol

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.inputs.families import Family
from fartail.inputs.fitting.lattice import cover, highest
from fartail.inputs.fitting.observations import Observations

# Many values are merged into this many groups, which are single values towards both ends.
_GROUPS = 200


class Parametrised(Protocol):
    """A family whose members are rows of `nodes`, in coordinates without limits. The terms of the
    likelihood have a row for each node, and a column for each x."""

    family: type[Family]

    def trials(self) -> Floats: ...
    def log_prior(self, nodes: Floats) -> Floats: ...
    def parameters(self, nodes: Floats) -> dict[str, Floats]: ...
    def log_density(self, nodes: Floats, x: Floats) -> Floats: ...
    def log_below(self, nodes: Floats, x: Floats) -> Floats: ...
    def log_above(self, nodes: Floats, x: Floats) -> Floats: ...


class LatticePosterior:
    """Nodes with `weights` that sum to 1. `best` is the likeliest member, and `log_likelihood`
    its own. `central` is the member at the posterior's peak, whose support reaches past the data
    where that of `best` may end on them."""

    def __init__(self, model: Parametrised, data: Observations) -> None:
        self._model, self._groups = model, [_condensed(kind) for kind in data.kinds]
        peak = highest(self._log_posterior, model.trials())
        lattice = cover(self._log_posterior, peak)
        self._nodes, self.weights = lattice.points(lattice.cells), special.softmax(lattice.logs)
        self.log_evidence = lattice.log_total

        likeliest = highest(self._log_likelihood, peak[None])
        self.best, self.central = self._member(likeliest), self._member(peak)
        self.log_likelihood = float(self._log_likelihood(likeliest[None])[0])

        points, weights = lattice.sample(self._log_posterior)
        drawn = model.parameters(points[weights > 0])
        self.intervals = {key: _central(own, weights[weights > 0]) for key, own in drawn.items()}

    def tails(self, x: Floats) -> Floats:
        """The chances that a new value is below, and above, each x."""
        sides = self._model.log_below, self._model.log_above
        with np.errstate(all="ignore"):
            return np.array([self.weights @ np.exp(side(self._nodes, x)) for side in sides])

    def member(self, node: int) -> Family:
        return self._member(self._nodes[node])

    def _member(self, node: Floats) -> Family:
        parameters = self._model.parameters(node[None])
        member: Family = self._model.family(**{k: float(v[0]) for k, v in parameters.items()})
        return member

    def _log_likelihood(self, nodes: Floats) -> Floats:
        """Minus infinity for a member that the prior rules out."""
        return self._weighed(nodes)[0]

    def _log_posterior(self, nodes: Floats) -> Floats:
        return np.asarray(np.add(*self._weighed(nodes)))

    def _weighed(self, nodes: Floats) -> tuple[Floats, Floats]:
        model = self._model
        terms = zip(
            (model.log_density, model.log_above, model.log_below), self._groups, strict=True
        )
        with np.errstate(all="ignore"):
            likelihood = sum(term(nodes, x) @ counts for term, (x, counts) in terms if len(x))
            prior = model.log_prior(nodes)
            possible = np.isfinite(likelihood + prior)
        return np.where(possible, likelihood, -np.inf), np.where(possible, prior, -np.inf)


def _central(values: Floats, weights: Floats) -> tuple[float, float]:
    order = np.argsort(values)
    shares = np.cumsum(weights[order]) - weights[order] / 2
    low, high = np.interp([0.025, 0.975], shares, values[order]).tolist()
    return low, high


def _condensed(values: Floats) -> tuple[Floats, Floats]:
    """A few hundred weighted values that give the same sum of any smooth function: each group of
    neighbours is replaced by its two-point Gauss rule, which keeps its first three moments."""
    x, repeats = np.unique(values, return_counts=True)
    if len(x) <= 2 * _GROUPS:
        return x, repeats.astype(float)
    reach = np.log(len(x))
    starts = np.unique((len(x) * special.expit(np.linspace(-reach, reach, _GROUPS))).astype(int))
    sizes = np.diff(starts, append=len(x))
    counts = np.add.reduceat(repeats, starts)

    def average(terms: Floats) -> Floats:
        return np.asarray(np.add.reduceat(repeats * terms, starts) / counts)

    mean = average(x)
    gaps = x - np.repeat(mean, sizes)
    std = np.sqrt(average(gaps**2))
    skew = average((gaps / np.repeat(np.where(std > 0, std, 1), sizes)) ** 3)
    z = skew / 2 + np.array([[-1], [1]]) * np.sqrt(1 + skew**2 / 4)
    points = np.clip(mean + std * z, x[starts], x[starts + sizes - 1])
    return points.ravel(), (counts * np.abs(z[::-1]) / (z[1] - z[0])).ravel()

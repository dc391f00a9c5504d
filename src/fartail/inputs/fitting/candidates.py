"""The posterior of one family's parameters, by quadrature.

Each family has a location and a spread, of the values or of their logarithms. The prior is flat in
the location and in the spread's logarithm. That gives predictions their stated coverage, and its
arbitrary constant is the same for every family, so evidences compare (Berger, Pericchi &
Varshavsky 1998).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from fartail.arrays import Floats
from fartail.inputs.families import Family, Gamma, Gumbel, LogNormal, Normal, Weibull

# Nodes, in standard errors. Large spreads make the far tails, so they reach further.
_SPREADS = np.arange(-7, 20, 0.5)
_LOCATIONS = np.arange(-7.2, 7.3, 0.6)


@dataclass(frozen=True)
class Candidate:
    """`law` and `member` take a location and a spread. `law` is SciPy's, on the fitted scale, with
    its arguments. `best` gives the likeliest location for some data and a spread."""

    logs: bool
    law: Callable[[Any, Any], tuple[Any, ...]]
    best: Callable[[Floats, float], float]
    member: Callable[[float, float], Family]


def _soft_mean(t: Floats, spread: float) -> float:
    return float(spread * (special.logsumexp(t / spread) - np.log(len(t))))


CANDIDATES = {
    "normal": Candidate(
        False,
        lambda m, s: (stats.norm, m, s),
        lambda t, s: float(t.mean()),
        lambda m, s: Normal(mean=m, std=s),
    ),
    "lognormal": Candidate(
        True,
        lambda m, s: (stats.norm, m, s),
        lambda t, s: float(t.mean()),
        lambda m, s: LogNormal(log_mean=m, log_std=s),
    ),
    "gumbel": Candidate(
        False,
        lambda m, s: (stats.gumbel_r, m, s),
        lambda t, s: _soft_mean(t, -s),
        lambda m, s: Gumbel(location=m, scale=s),
    ),
    "weibull": Candidate(
        True,
        lambda m, s: (stats.gumbel_l, m, s),
        _soft_mean,
        lambda m, s: Weibull(shape=1 / s, scale=np.exp(m)),
    ),
    "gamma": Candidate(
        True,
        lambda m, s: (stats.loggamma, s**-2.0, m + 2 * np.log(s)),
        lambda t, s: _soft_mean(t, 1.0),
        lambda m, s: Gamma(shape=s**-2.0, scale=np.exp(m) * s**2),
    ),
}


class FamilyPosterior:
    """Nodes `locations` and `spreads`, with `weights` that sum to 1. `best` is the likeliest
    member, and `log_likelihood` its own."""

    def __init__(self, candidate: Candidate, values: Floats) -> None:
        self.candidate = candidate
        self._t = t = np.log(values) if candidate.logs else values
        count, guess = len(t), np.log(t.std())

        def misfit(log_spread: float) -> float:
            spread = np.exp(log_spread)
            return -float(self._log_likelihood(np.array([candidate.best(t, spread)]), spread)[0])

        found = optimize.minimize_scalar(misfit, bounds=(guess - 5, guess + 2), method="bounded")
        spread = float(np.exp(found.x))
        self.best = candidate.member(candidate.best(t, spread), spread)
        stretch = float(t.sum()) if candidate.logs else 0.0
        self.log_likelihood = -float(found.fun) - stretch

        error = (2 * count - 2) ** -0.5
        spreads = spread * np.exp(error * _SPREADS)
        locations = np.array([candidate.best(t, s) + s / count**0.5 * _LOCATIONS for s in spreads])
        areas = 0.5 * error * 0.6 * spreads / count**0.5
        logs = np.array(list(map(self._log_likelihood, locations, spreads)))
        logs += np.log(areas)[:, None]
        total = float(special.logsumexp(logs))
        # A step in a logarithm is worth the geometric mean times that step in the value.
        self.log_evidence = total - stretch + stretch / count
        kept = logs > total - 55
        self.locations, self.weights = locations[kept], np.exp(logs[kept] - total)
        self.spreads = np.broadcast_to(spreads[:, None], kept.shape)[kept]

    @property
    def central(self) -> Family:
        return self.best

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        nodes = np.flatnonzero(self.weights > 1e-7)
        members = [self.member(node).parameters for node in nodes.tolist()]
        intervals = {}
        for key in self.best.parameters:
            values, which = np.unique([member[key] for member in members], return_inverse=True)
            mass = np.bincount(which, self.weights[nodes])
            scores = special.ndtri((np.cumsum(mass) - mass / 2) / mass.sum())
            low, high = (float(np.interp(z, scores, values)) for z in (-1.96, 1.96))
            intervals[key] = (low, high)
        return intervals

    def tails(self, x: Floats) -> Floats:
        """The chances that a new value is below, and above, each x."""
        law, *arguments = self.candidate.law(self.locations[:, None], self.spreads[:, None])
        with np.errstate(all="ignore"):
            t = np.log(np.maximum(x, 0)) if self.candidate.logs else x
            return np.array([self.weights @ side(t, *arguments) for side in (law.cdf, law.sf)])

    def member(self, node: int) -> Family:
        return self.candidate.member(self.locations[node], self.spreads[node])

    def _log_likelihood(self, locations: Floats, spread: float) -> Floats:
        law, *arguments = self.candidate.law(locations[:, None], spread)
        with np.errstate(all="ignore"):
            return np.asarray(law.logpdf(self._t, *arguments).sum(axis=1))

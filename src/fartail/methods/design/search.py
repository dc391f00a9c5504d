"""The cheapest design on the surrogate, by differential evolution and then a local method."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product
from math import prod

import numpy as np
from numpy.random import Generator
from scipy import optimize

from fartail.arrays import Floats
from fartail.inputs.design_space import REACH, Designs
from fartail.methods.design.screening import Screen
from fartail.sampling.designs import sobol

# The population has this many members, and so many more for each variable.
_MEMBERS, _MEMBERS_EACH = 8, 8
# Up to this many combinations of listed values are all tried.
_MOST_LISTED = 300
# The local method's differences, in coordinates; its steps; and the shortfall in the reliability
# index that it may leave.
_STEP, _STEPS, _SLACK = 2e-3, 15, 2e-3
# A merit over this is that of a design that misses a target.
_MISSING = 2.0


class Search:
    """For designs whose reliability indices reach those `needed`, or else come nearest to it."""

    def __init__(self, designs: Designs, needed: Floats) -> None:
        self._designs, self._needed = designs, needed
        self._free = np.array([not own.listed for own in designs.variables.values()])

    def explored(self, screen: Screen, generations: int, rng: Generator) -> Floats:
        """Globally, by Storn and Price's (1997) method."""
        variables = list(self._designs.variables.values())
        if not self._free.any() and prod(len(own.values) for own in variables) <= _MOST_LISTED:
            every = np.array(list(product(*(own.coordinate(own.values) for own in variables))))
            every = every[screen.costs(every).argsort(kind="stable")]
            merit = _Merit(screen, self._needed, every)
            merits = np.concatenate(
                [merit(part) for part in np.array_split(every, 1 + len(every) // 16)]
            )
            return np.asarray(every[merits.argmin()])
        members = sobol(_MEMBERS + _MEMBERS_EACH * len(variables), len(variables), rng)
        merit = _Merit(screen, self._needed, self._designs.spread(members))
        found = optimize.differential_evolution(
            lambda shares: merit(self._designs.spread(shares.T)),
            [(0, 1)] * len(variables),
            strategy="rand1bin",
            maxiter=generations,
            init=members,
            tol=0,
            recombination=0.9,
            mutation=(0.4, 0.9),
            seed=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        return np.asarray(self._designs.spread(found.x[None])[0])

    def refined(self, screen: Screen, starts: Sequence[Floats]) -> Floats:
        """The best of these designs, and of where sequential quadratic programming takes them."""
        options = np.unique(starts, axis=0)
        if self._free.any():
            options = np.vstack([options, *(self._descended(screen, own) for own in options)])
        return np.asarray(options[_Merit(screen, self._needed, options)(options).argmin()])

    def _descended(self, screen: Screen, start: Floats) -> Floats:
        count = int(self._free.sum())

        def design(free: Floats) -> Floats:
            found = start.copy()
            found[self._free] = free.clip(-REACH, REACH)
            return found

        @lru_cache(maxsize=2)
        def around(*free: float) -> tuple[Floats, Floats]:
            """The cost and each surplus of reliability, with their slopes."""
            steps = np.where(np.array(free) > 0, -_STEP, _STEP)
            near = np.array([design(free + own) for own in np.eye(count + 1, count, -1) * steps])
            values = np.column_stack([screen.costs(near), screen.indices(near) - self._needed])
            values = np.nan_to_num(values, posinf=1e100)
            return values[0], (values[1:] - values[0]).T / steps

        free, bounds = start[self._free], [(-REACH, REACH)] * count
        unit = np.linalg.norm(around(*free)[1][0]) or 1.0
        limits = {
            "type": "ineq",
            "fun": lambda x: around(*x)[0][1:],
            "jac": lambda x: around(*x)[1][1:],
        }
        found = optimize.minimize(
            lambda x: around(*x)[0][0] / unit,
            free,
            jac=lambda x: around(*x)[1][0] / unit,
            method="SLSQP",
            bounds=bounds,
            constraints=[limits] * bool(len(self._needed)),
            options={"maxiter": _STEPS, "ftol": _SLACK / 10},
        ).x
        if not around(*found)[0][1:].min(initial=0) < -_SLACK:
            return design(found)
        # No design nearby serves, so the least surplus, as one more unknown, is made greatest.
        limits = {
            "type": "ineq",
            "fun": lambda x: around(*x[:-1])[0][1:] - x[-1],
            "jac": lambda x: np.pad(around(*x[:-1])[1][1:], [(0, 0), (0, 1)], constant_values=-1),
        }
        found = optimize.minimize(
            lambda x: -x[-1],
            np.append(free, around(*free)[0][1:].min()),
            jac=lambda x: -np.eye(count + 1)[-1],
            method="SLSQP",
            bounds=[*bounds, (None, _SLACK)],
            constraints=[limits],
            options={"maxiter": _STEPS, "ftol": _SLACK},
        ).x
        return design(found[:-1])


class _Merit:
    """Lower is better, and any design that meets the targets is better than any that does not. One
    that costs more than the best so far cannot win, so its probabilities are never needed."""

    def __init__(self, screen: Screen, needed: Floats, usual: Floats) -> None:
        self._screen, self._needed, self._best = screen, needed, np.inf
        costs = screen.costs(usual)
        finite = costs[np.isfinite(costs)] if np.isfinite(costs).any() else np.zeros(1)
        self._centre, self._scale = np.median(finite), np.ptp(finite) or 1.0

    def __call__(self, designs: Floats) -> Floats:
        designs, places = np.unique(designs, axis=0, return_inverse=True)
        costs, shortfalls = self._screen.costs(designs), np.zeros(len(designs))
        if (open_ := costs <= self._best).any():
            missing = self._needed - self._screen.indices(designs[open_])
            shortfalls[open_] = missing.max(axis=1, initial=0)
        serving = shortfalls <= _SLACK
        self._best = min(self._best, costs[open_ & serving].min(initial=np.inf))
        merits = np.where(
            serving, np.arctan((costs - self._centre) / self._scale), _MISSING + shortfalls
        )
        return np.asarray(merits[places.ravel()])

"""Design problems whose probabilities are known exactly at any design."""

from collections.abc import Callable
from dataclasses import dataclass
from inspect import Parameter, Signature

import numpy as np
from scipy import special, stats

import fartail as ft

_U = np.linspace(-7, 7, 701)
_WEIGHTS = stats.norm.pdf(_U) / stats.norm.pdf(_U).sum()


@dataclass(frozen=True)
class DesignProblem:
    """Each output of `model` is a margin, which fails at 0 or less. `exact` gives their
    probabilities at a design. `optimum` is the least cost, by quadrature."""

    model: Callable
    inputs: ft.Inputs
    over: dict
    cost: str
    modes: tuple
    target: float
    exact: Callable
    optimum: float
    budget: int

    def solve(self, seed, model=None, **settings):
        return ft.optimize(
            model or self.model,
            self.inputs,
            **{
                "over": self.over,
                "cost": self.cost,
                "fails": {mode: f"{mode} <= 0" for mode in self.modes},
                "target": dict.fromkeys(self.modes, self.target),
                "budget": self.budget,
                **settings,
            },
            seed=seed,
        )


def _in_the_plane(model, std, **settings):
    """Two normals about the design. The second is integrated between the margin's exact roots."""

    def exact(d1, d2):
        x1, x2 = np.meshgrid(d1 + std * _U, d2 + std * _U, indexing="ij")
        found = []
        for g in model(x1, x2).values():
            ahead, behind, lower = g[:, 1:], g[:, :-1], special.ndtr(_U[:-1])
            root = _U[:-1] + (_U[1] - _U[0]) * (behind / (behind - ahead + 1e-300)).clip(0, 1)
            before, after = special.ndtr(root) - lower, special.ndtr(_U[1:]) - special.ndtr(root)
            found.append(_WEIGHTS @ (before * (behind <= 0) + after * (ahead <= 0)).sum(axis=1))
        return np.array(found)

    laws = {f"x{k}": ft.Normal(mean=f"d{k}", std=std) for k in (1, 2)}
    inputs = ft.Inputs({"d1": 3.0, "d2": 3.0, **laws})
    return DesignProblem(model, inputs, exact=exact, modes=tuple(model(1.0, 1.0)), **settings)


def _youn_choi(x1, x2):
    return {
        "g1": x1**2 * x2 / 20 - 1,
        "g2": (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120 - 1,
        "g3": 80 / (x1**2 + 8 * x2 + 5) - 1,
    }


def _lee_jung(x1, x2):
    return {"g1": -x1 * np.sin(4 * x1) - 1.1 * x2 * np.sin(2 * x2), "g2": x1 + x2 - 3}


def _cantilever(X, Y, R, E, w, t):
    return {
        "stress": R - 600 * Y / (w * t**2) - 600 * X / (w**2 * t),
        "sag": 2.2535 - 4e6 / (E * w * t) * np.hypot(Y / t**2, X / w**2),
    }


def _cantilever_exact(w, t):
    a, b = 600 / (w * t**2), 600 / (w**2 * t)
    stress = special.ndtr((1000 * a + 500 * b - 40_000) / np.linalg.norm([2000, 100 * a, 100 * b]))
    needed = (
        4e6
        / (2.2535 * w * t)
        * np.hypot((1000 + 100 * _U) / t**2, (500 + 100 * _U[:, None]) / w**2)
    )
    return np.array([stress, _WEIGHTS @ special.ndtr((needed - 2.9e7) / 1.45e6) @ _WEIGHTS])


_LOADS = {"X": (500, 100), "Y": (1000, 100), "R": (40_000, 2000), "E": (2.9e7, 1.45e6)}
PROBLEMS = {
    "Youn & Choi": _in_the_plane(
        _youn_choi,
        0.3,
        over={"d1": (0, 10), "d2": (0, 10)},
        cost="d1 + d2",
        target=special.ndtr(-3),
        optimum=6.729,
        budget=60,
    ),
    "Lee & Jung": _in_the_plane(
        _lee_jung,
        0.1,
        over={"d1": (0, 3.7), "d2": (0, 4)},
        cost="(d1 - 3.7)**2 + (d2 - 4)**2",
        target=special.ndtr(-2),
        optimum=1.326,
        budget=60,
    ),
    "Dakota's cantilever": DesignProblem(
        _cantilever,
        ft.Inputs(
            {**{n: ft.Normal(mean=m, std=s) for n, (m, s) in _LOADS.items()}, "w": 2.5, "t": 2.5}
        ),
        {"w": (1, 4), "t": (1, 4)},
        "w * t",
        ("stress", "sag"),
        special.ndtr(-3),
        _cantilever_exact,
        9.520,
        75,
    ),
}


@dataclass(frozen=True)
class CurveProblem:
    """`errors` are the relative standard errors of the `probabilities`."""

    name: str
    laws: dict
    over: dict
    probabilities: tuple
    errors: tuple
    budget: int

    def sweep(self, seed, **settings):
        problem = ft.problems.get(self.name)
        inputs = ft.Inputs({**problem.inputs._variables, **self.laws})
        width, asked = len(problem.inputs.names), {"of": problem.of, "above": problem.above}

        def model(**named):
            return problem.model(np.column_stack([named[n] for n in inputs.names[:width]]))

        model.__signature__ = Signature(
            [Parameter(name, Parameter.KEYWORD_ONLY) for name in problem.inputs.names]
        )
        settings = {"over": self.over, "budget": self.budget, **asked, **settings}
        return ft.sweep(model, inputs, seed=seed, **settings)


CURVES = [
    CurveProblem(
        "two_oscillators",
        {"capacity": ft.LogNormal(mean="nominal", std="0.1 * nominal"), "nominal": 21.5},
        {"nominal": [12, 15, 18, 21.5, 24, 27.5, 30]},
        (2.868e-2, 4.786e-3, 6.097e-4, 4.42e-5, 6.21e-6, 3.75e-7, 4.99e-8),
        (0.01,) * 7,
        300,
    ),
    CurveProblem(
        "building",
        {"peak_ground": 3.0},
        {"peak_ground": [3, 4, 5, 6, 7, 8]},
        (1.27e-4, 1.39e-3, 1.54e-2, 5.35e-2, 0.199, 0.426),
        (0.07, 0.04, 0.025, 0.01, 0.01, 0.01),
        500,
    ),
]

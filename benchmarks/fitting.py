"""Fits to censored values, against the parameters that gave them."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import fartail as ft
from benchmarks.campaign import over_seeds, table

TESTS = 60
# SciPy's law, and its parameters by fartail's names.
TRUTHS = {
    "normal": (stats.norm(10, 2), {"mean": 10, "std": 2}),
    "lognormal": (stats.lognorm(0.5, scale=np.e), {"log_mean": 1, "log_std": 0.5}),
    "gumbel": (stats.gumbel_r(10, 2), {"location": 10, "scale": 2}),
    "weibull": (stats.weibull_min(2, scale=10), {"shape": 2, "scale": 10}),
    "gamma": (stats.gamma(4, scale=2), {"shape": 4, "scale": 2}),
    "gev": (stats.genextreme(-0.2, 10, 2), {"location": 10, "scale": 2, "shape": 0.2}),
    "pareto": (stats.genpareto(0.2, 10, 2), {"location": 10, "scale": 2, "shape": 0.2}),
}
# The shares that are censored below and above.
CENSORING = {"none": (0, 0), "25% each side": (0.25, 0.25), "75% above": (0, 0.75)}
# By the number of parameters.
SEEDS = {2: 200, 3: 80}


def _trial(name: str, shares: tuple[float, float], seed: int) -> dict[str, Any]:
    law, truth = TRUTHS[name]
    values = law.rvs(TESTS, random_state=np.random.default_rng(seed))
    low, high = law.ppf(shares[0]), law.isf(shares[1])
    fitted = ft.fit(
        values[(low <= values) & (values <= high)],
        [name],
        at_least=np.full((values > high).sum(), high),
        at_most=np.full((values < low).sum(), low),
    )
    family, exact = fitted.families[name], np.array(list(truth.values()))
    lows, highs = np.array([family.intervals[key] for key in truth]).T
    return {
        "error": [family.distribution.parameters[key] for key in truth] - exact,
        "held": (lows <= exact) & (exact <= highs),
        "width": highs - lows,
        "exceeded": law.sf(fitted.quantile(0.99)),
        "warned": bool(fitted.warnings),
    }


def censored() -> str:
    rows = []
    for name, (_, truth) in TRUTHS.items():
        for label, shares in CENSORING.items():
            found = over_seeds(partial(_trial, name, shares), SEEDS[len(truth)])
            rows.append(
                [
                    f"{name} ({', '.join(f'{key} {value:g}' for key, value in truth.items())})",
                    label,
                    len(found["held"]),
                    ", ".join(f"{error:+.2f}" for error in np.median(found["error"], axis=0)),
                    ", ".join(f"{share:.0%}" for share in found["held"].mean(axis=0)),
                    ", ".join(f"{width:.3g}" for width in np.median(found["width"], axis=0)),
                    f"{found['exceeded'].mean():.2%}",
                    f"{found['warned'].mean():.1%}",
                ]
            )
    header = [f"Law of {TESTS} tests", "Censored", "Seeds", "Median error", "Intervals that hold"]
    return table([*header, "Median width", "Beyond the fit's 99% quantile", "Warned"], rows)

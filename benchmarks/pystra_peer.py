"""Pystra's active learning, in an environment of its own. It imports nothing from fartail.

Reads a problem as JSON on standard input, and prints a row for each seed. Kriging and the U
function are its defaults. Subset simulation on the surrogate lets it reach rare events, and the
stopping rule is switched off so that it makes all the runs that it is given.
"""

import json
import sys
import time
import warnings

import numpy as np
import pystra
from pystra.active_learning import ActiveLearning, SubsetSimulationEstimator

_FUNCTIONS = {"min": np.minimum, "max": np.maximum, "abs": np.abs}


def _marginal(name: str, family: str, given: dict[str, float]) -> object:
    if family == "uniform":
        lower, upper = given["lower"], given["upper"]
        return pystra.Uniform(name, (lower + upper) / 2, (upper - lower) / 12**0.5)
    return {"normal": pystra.Normal, "lognormal": pystra.Lognormal}[family](name, **given)


def solve(entry: dict, runs: int, seed: int, *, rare: bool) -> dict[str, object]:
    model, code = pystra.StochasticModel(), compile(entry["g"], "g", "eval")
    families = [(family, given) for count, family, given in entry["inputs"] for _ in range(count)]
    for index, (family, given) in enumerate(families):
        model.add_variable(_marginal(f"x{index + 1}", family, given))
    first = max(12, 2 * len(families))
    analysis = ActiveLearning(
        model,
        pystra.LimitState(lambda **x: eval(code, {**vars(np), **_FUNCTIONS}, x)),
        n_initial=first,
        max_iterations=runs - first,
        learning_threshold=1e300,
        estimator=SubsetSimulationEstimator(n_replications=2) if rare else None,
        rng=seed,
    )
    started = time.perf_counter()
    result = analysis.run()
    curve = {step.n_limit_state_evaluations: step.failure_probability for step in result.history}
    curve[result.n_limit_state_evaluations] = result.estimate.failure_probability
    return {"seconds": time.perf_counter() - started, "curve": list(curve.items())}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = json.load(sys.stdin)
    print(json.dumps(solve(job["entry"], job["runs"], job["seed"], rare=job["rare"])))

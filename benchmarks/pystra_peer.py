"""Pystra's active learning, in an environment of its own. It imports nothing from fartail.

Reads a problem as a line of JSON on standard input, and prints the outcome. Kriging and the U
function are its defaults. Subset simulation on the surrogate lets it reach rare events, and the
stopping rule is switched off so that it makes all the runs that it is given.

A problem without a formula "g" is run by the caller: each batch of rows is printed as a line of
JSON, and their margins are read from the next line of input.
"""

import json
import time
import warnings
from collections.abc import Callable

import numpy as np
import pystra
from pystra.active_learning import ActiveLearning, SubsetSimulationEstimator

_FUNCTIONS = {"min": np.minimum, "max": np.maximum, "abs": np.abs}


def _marginal(name: str, family: str, given: dict[str, float]) -> object:
    if family == "uniform":
        lower, upper = given["lower"], given["upper"]
        return pystra.Uniform(name, (lower + upper) / 2, (upper - lower) / 12**0.5)
    return {"normal": pystra.Normal, "lognormal": pystra.Lognormal}[family](name, **given)


def _ask(**x: np.ndarray) -> np.ndarray:
    print(json.dumps({"rows": np.column_stack(list(x.values())).tolist()}), flush=True)
    return np.array(json.loads(input()))


def _margin(entry: dict) -> Callable[..., np.ndarray]:
    if "g" not in entry:
        return _ask
    code = compile(entry["g"], "g", "eval")
    return lambda **x: eval(code, {**vars(np), **_FUNCTIONS}, x)


def solve(entry: dict, runs: int, seed: int, *, rare: bool) -> dict[str, object]:
    model = pystra.StochasticModel()
    families = [(family, given) for count, family, given in entry["inputs"] for _ in range(count)]
    for index, (family, given) in enumerate(families):
        model.add_variable(_marginal(f"x{index + 1}", family, given))
    first = max(12, 2 * len(families))
    analysis = ActiveLearning(
        model,
        pystra.LimitState(_margin(entry)),
        n_initial=first,
        max_iterations=runs - first,
        learning_threshold=1e300,
        estimator=SubsetSimulationEstimator(n_replications=2) if rare else None,
        rng=seed,
    )
    started, used = time.perf_counter(), time.process_time()
    result = analysis.run()
    curve = {step.n_limit_state_evaluations: step.failure_probability for step in result.history}
    curve[result.n_limit_state_evaluations] = result.estimate.failure_probability
    return {
        "seconds": time.perf_counter() - started,
        "processor_seconds": time.process_time() - used,
        "curve": list(curve.items()),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job = json.loads(input())
    print(json.dumps(solve(job["entry"], job["runs"], job["seed"], rare=job["rare"])))

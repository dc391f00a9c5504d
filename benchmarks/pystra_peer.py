"""Pystra's active learning, in an environment of its own. It imports nothing from fartail.

Reads a problem as a line of JSON on standard input, and prints the outcome. Kriging and the U
function are its defaults. Subset simulation on the surrogate lets it reach rare events, and the
stopping rule is switched off so that it makes all the runs that it is given.

The caller runs the model: each batch of rows is printed as a line of JSON, and their margins are
read from the next line of input.
"""

import json
import time
import warnings

import numpy as np
import pystra
from pystra.active_learning import ActiveLearning, SubsetSimulationEstimator


def _ask(**x: np.ndarray) -> np.ndarray:
    print(json.dumps({"rows": np.column_stack(list(x.values())).tolist()}), flush=True)
    return np.array(json.loads(input()))


def solve(dimension: int, runs: int, seed: int, *, rare: bool) -> dict[str, object]:
    model = pystra.StochasticModel()
    for index in range(dimension):
        model.add_variable(pystra.Normal(f"x{index + 1}", mean=0, std=1))
    first = max(12, 2 * dimension)
    analysis = ActiveLearning(
        model,
        pystra.LimitState(_ask),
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
    print(json.dumps(solve(job["dimension"], job["runs"], job["seed"], rare=job["rare"])))

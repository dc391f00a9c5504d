"""What active learning costs beyond the model's own time."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import fartail as ft
from benchmarks import engineering_peers, openturns_peer
from benchmarks.campaign import Counted, table
from benchmarks.engineering import SUMMARISED
from benchmarks.speed import peak_megabytes, seconds

WORKERS, OVERLAPPED = 16, 240
FREE_BUDGET, FREE_SEEDS = 40_000, 10
FREE_PROBLEMS = ("RP8", "RP22", "RP28", "RP38", "RP53", "RP75", "RP107", "four-branch")


def _own_seconds(name: str, budget: int) -> float:
    problem = ft.problems.get(name)
    model, asked = (
        Counted(problem.model, problem.inputs),
        {"of": problem.of, "above": problem.above},
    )
    return (
        seconds(lambda: ft.probability(model, problem.inputs, budget=budget, seed=0, **asked))
        - model.seconds
    )


def own_time() -> str:
    _own_seconds("crack", 40)
    rows, theirs = [], engineering_peers.pystra_seconds()
    for name in SUMMARISED:
        few, many = (_own_seconds(name, budget) for budget in (100, 1000))
        rows.append(
            (
                name,
                f"{few:.1f} s",
                f"{few / theirs[name]:.2f}",
                f"{many:.1f} s",
                f"{many / few:.1f}",
            )
        )
    return table(("Model", "100 runs", "Over Pystra's", "1,000 runs", "Over 100 runs"), rows)


def _busy_share(unit: float) -> float:
    problem, spans, lock = ft.problems.get("crack"), [], threading.Lock()
    rng = np.random.default_rng(0)

    def solver(x: np.ndarray) -> float:
        with lock:
            started, length = time.perf_counter(), unit * rng.uniform(1, 2)
        time.sleep(length)
        spans.append((started, started + length))
        return problem.model(x[None])[0]

    with ThreadPoolExecutor(WORKERS) as executor:
        model, settings = (
            ft.Function(solver, vectorized=False),
            {"executor": executor, "workers": WORKERS},
        )
        ft.probability(
            model, problem.inputs, above=problem.above, budget=OVERLAPPED, seed=0, **settings
        )
    return float(np.diff(spans).sum() / np.ptp(spans) / WORKERS)


def _cost_over_openturns(name: str) -> float:
    """Mean squared error times time."""
    problem, costs = ft.problems.get(name), []

    def ours(seed: int) -> float:
        return ft.probability(
            problem.model, problem.inputs, below=0, budget=FREE_BUDGET, seed=seed
        ).estimate.value

    def theirs(seed: int) -> float:
        size = FREE_BUDGET // int(np.ceil(-np.log10(problem.probability))) // 10 * 10
        return openturns_peer.solve("subset", openturns_peer.reference_event(name)[0], seed, size)[
            "value"
        ]

    for study in (ours, theirs):
        study(0)
        started, values = time.perf_counter(), np.array([study(seed) for seed in range(FREE_SEEDS)])
        costs.append(
            (time.perf_counter() - started) * np.mean((values / problem.probability - 1) ** 2)
        )
    return costs[0] / costs[1]


def resources() -> str:
    peak = peak_megabytes(
        "import fartail as ft; p = ft.problems.get('hysteretic')\n"
        "ft.probability(p.model, p.inputs, of=p.of, above=p.above, budget=1000, seed=0)"
    )
    ratios = [_cost_over_openturns(name) for name in FREE_PROBLEMS]
    rows = [
        (
            f"{WORKERS} workers, over {OVERLAPPED} runs of `crack` that take 1 to 2 s",
            f"busy {_busy_share(1.0):.0%}",
        ),
        ("Peak memory for `hysteretic`: 1,000 runs, 200 outputs", f"{peak} MB"),
        (
            f"Squared error times time, with a budget of {FREE_BUDGET:,}, over OpenTURNS's",
            f"{np.median(ratios):.3f}, at worst {max(ratios):.3f}",
        ),
    ]
    return table(("Figure", "Measured"), rows)

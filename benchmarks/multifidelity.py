"""Multi-fidelity estimation on the examples of Koutsourelakis (2008), beside his figures."""

import tempfile
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import fartail as ft
from benchmarks.campaign import Counted, over_seeds, table
from benchmarks.reliability import error, held
from benchmarks.speed import peak_megabytes, seconds
from fartail.surrogates.expansion.posterior import Posterior
from fartail.surrogates.expansion.priors import PUBLISHED
from fartail.surrogates.threads import Threads
from tests import expansion_oracle

# By fine runs: the posterior mean, and its 1% and 99% quantiles.
TABLE_2 = {
    10: (6.36e-3, 5.91e-4, 7.17e-2),
    50: (1.75e-3, 7.39e-4, 3.55e-3),
    150: (1.01e-3, 7.07e-4, 1.42e-3),
}
TABLE_3 = {
    10: (1.47e-2, 2.33e-4, 3.80e-1),
    20: (6.24e-3, 3.56e-3, 1.90e-2),
    30: (2.64e-3, 3.50e-4, 8.55e-3),
    50: (2.64e-3, 4.25e-4, 5.23e-3),
    100: (1.06e-3, 4.75e-4, 2.14e-3),
}


def _triple(result: ft.Result) -> list[float]:
    bounds = result.diagnostics["posterior_quantiles"]
    return [result.estimate.value, bounds["1%"], bounds["99%"]]


def _cell(triple: Any) -> str:
    return "{:.2f} ({:.2f} to {:.2f})".format(*1e3 * np.array(triple))


def _interface(budget: int, settings: dict[str, Any], seed: int) -> dict[str, Any]:
    problem = ft.problems.get("koutsourelakis_1")
    fine, cheap = (Counted(model, problem.inputs) for model in (problem.model, *problem.cheap))
    method = ft.MultiFidelity(cheap=cheap, cheap_budget=30_000, **settings)
    result = ft.probability(
        fine, problem.inputs, above=problem.above, budget=budget, method=method, seed=seed
    )
    limits = {key: value / problem.probability for key, value in vars(result.estimate).items()}
    return {
        **limits,
        "runs": (fine.calls, cheap.calls),
        "warned": bool(result.warnings),
        "triple": _triple(result),
    }


def cohesive() -> str:
    rows = []
    for budget in (20, 50, 150, 500):
        t = over_seeds(partial(_interface, budget, {}), 50)
        shares = (held(t).mean(), np.median(t["high"] - t["low"]) / 2, t["warned"].mean())
        rows.append((*t["runs"].max(axis=0), f"{error(t):.3f}", *(f"{s:.0%}" for s in shares)))
    return table(
        ("Fine runs", "Cheap runs", "RMS error, 50 seeds", "Coverage", "Half-width", "Warned"), rows
    )


def table_2() -> str:
    variants = {
        "Published, random": {"regression": "published", "choose": False},
        "Published, eq. 44": {"regression": "published"},
        "Default": {},
    }
    rows = []
    for budget, paper in TABLE_2.items():
        ours = [over_seeds(partial(_interface, budget, v), 10) for v in variants.values()]
        cells = [f"{_cell(np.median(t['triple'], axis=0))}; {error(t):.2f}" for t in ours]
        rows.append((budget, _cell(paper), *cells))
    return table(("Fine runs", "Paper", *variants), rows)


def _full_mesh(index: int) -> dict[str, Any]:
    """The store lets each budget take over the runs of the last."""
    problem, triples = ft.problems.get("koutsourelakis_2"), []
    method = ft.MultiFidelity(cheap=problem.cheap[: index + 1], cheap_budget=5000)
    with tempfile.TemporaryDirectory() as folder:
        for budget in TABLE_3:
            question = {"above": problem.above, "budget": budget, "method": method, "seed": 0}
            triples.append(
                ft.probability(
                    problem.model, problem.inputs, store=Path(folder) / "s.db", **question
                )
            )
    return {"triples": list(map(_triple, triples)), "warned": [bool(r.warnings) for r in triples]}


def table_3() -> str:
    t = over_seeds(_full_mesh, 2)
    ours = [
        [_cell(triple) + ", warned" * int(warned) for triple, warned in zip(*one, strict=True)]
        for one in zip(t["triples"], t["warned"], strict=True)
    ]
    rows = zip(TABLE_3, map(_cell, TABLE_3.values()), *ours, strict=True)
    return table(("Fine runs", "Paper, one cheap solver", "Ours, one", "Ours, two"), rows)


def _direct(seed: int) -> dict[str, Any]:
    problem, rng = ft.problems.get("koutsourelakis_2", mesh=24), np.random.default_rng([seed, 7])
    return {"outputs": [problem.model(problem.inputs.draw(rng)) for _ in range(500)]}


def _small_mesh(above: float, seed: int) -> dict[str, Any]:
    problem = ft.problems.get("koutsourelakis_2", mesh=24)
    method = ft.MultiFidelity(cheap=problem.cheap[: 1 + seed % 2], cheap_budget=3000)
    result = ft.probability(
        problem.model, problem.inputs, above=above, budget=100, method=method, seed=seed
    )
    return {"estimate": f"{result.estimate:.4f}"}


def plate_check() -> str:
    outputs = over_seeds(_direct, 10)["outputs"].ravel()
    above = round(float(np.quantile(outputs, 0.98)), 2)
    share = np.mean(outputs > above)
    direct = f"{share:.4f} ± {1.96 * np.sqrt(share * (1 - share) / len(outputs)):.4f}"
    found = over_seeds(partial(_small_mesh, above), 4)["estimate"]
    rows = [
        (f"100 fine runs, {1 + seed % 2} cheap, seed {seed}", text)
        for seed, text in enumerate(found)
    ]
    return table(("Source", f"P(y > {above})"), [(f"{len(outputs):,} fine runs", direct), *rows])


def speed() -> str:
    problem, rng = ft.problems.get("koutsourelakis_1"), np.random.default_rng(0)
    points = rng.standard_normal((150, 2000))
    x, y = problem.cheap[0](points), problem.model(points)
    x, y, steps = (x - x.min()) / np.ptp(x), (y - y.mean()) / y.std(), [0, 0]

    def compiled() -> None:
        with closing(Threads()) as threads:
            posterior = Posterior(PUBLISHED, 1, 1000, threads, rng)
            for pair in zip(x[:, None], y, strict=True):
                posterior.add(*pair)
        steps[0] = posterior.bridges

    def plain() -> None:
        steps[1] = expansion_oracle.fit(x, y, 1000, rng)[2]

    ours, theirs = min(seconds(compiled) for _ in range(3)), seconds(plain)
    peak = peak_megabytes(
        "import fartail as ft, numpy as np\n"
        "x, e = np.random.default_rng(0).normal(size=(2, 10**6))\n"
        "ft.multifidelity({'x': x[:150], 'y': (x + e / 4)[:150]}, {'x': x}, above=3, seed=0)"
    )
    times = (f"{t:.1f} s, {n:,} steps" for t, n in zip((ours, theirs), steps, strict=True))
    return table(
        ("Compiled", "NumPy", "Ratio", "Peak MB"), [(*times, f"{theirs / ours:.0f}", peak)]
    )

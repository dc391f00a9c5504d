"""Time and memory. Run these on a quiet machine; only the ratios carry over to another."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fartail as ft
from benchmarks import openturns_peer
from benchmarks.campaign import Counted, table
from fartail.surrogates.patches import Kernel
from tests import local_gp_oracle


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _step_times(name: str, budget: int, samples: int) -> tuple[int, int, float, float]:
    problem = ft.problems.get(name)
    inputs, dimension = problem.inputs, problem.inputs.dimension
    method = ft.Multicanonical(samples=samples, surrogate=ft.LocalGP())
    results = []

    def study() -> float:
        model = Counted(problem.model, inputs)
        question = {"budget": budget, "edges": problem.edges, "method": method, "seed": 0}
        taken = seconds(lambda: results.append(ft.distribution(model, inputs, **question)))
        return taken - model.seconds

    study()  # compiles
    found = results[0].samples
    normals = inputs.to_normal(found.points)
    points, outputs = normals[~found.predicted], found.outputs[~found.predicted]
    queries = normals[found.predicted][:: found.predicted.sum() // 500]
    kernel = Kernel(np.eye(dimension), np.full(dimension, 3.0), 1)

    def baseline() -> None:
        for x in queries:
            local_gp_oracle.predict(points, outputs, kernel, x)

    ours, theirs = np.min([(study(), seconds(baseline)) for _ in range(3)], axis=0)
    return dimension, results[0].calls, ours / samples, theirs / len(queries)


def local_gp() -> str:
    rows = []
    for case in (("wu_li_1", 926, 10**6), ("wu_li_2", 4775, 10**6), ("wu_li_3", 4885, 200_000)):
        dimension, runs, ours, theirs = _step_times(*case)
        times = (f"{1e6 * ours:.1f}", f"{1e6 * theirs:,.0f}", f"{theirs / ours:.0f}")
        rows.append((case[0], dimension, f"{runs:,}", *times))
    return table(("Problem", "d", "True runs", "fartail, µs", "SciPy, µs", "Ratio"), rows)


def peak_megabytes(program: str) -> int:
    """Peak resident memory of a fresh interpreter that runs `program`. Linux only."""
    program += "\nprint(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(subprocess.check_output([sys.executable, "-c", program]).split()[-1]) // 1000


def memory() -> str:
    rows = []
    for name, budget, surrogate in (
        ("wu_li_1_d16", 10**7, None),
        ("wu_li_2", 4775, "ft.LocalGP()"),
    ):
        peak = peak_megabytes(
            f"import fartail as ft; p = ft.problems.get({name!r})\n"
            f"method = ft.Multicanonical(samples=10**7, surrogate={surrogate})\n"
            f"ft.distribution(p.model, p.inputs, budget={budget}, edges=p.edges, "
            "method=method, seed=0)"
        )
        rows.append((name, "LocalGP" if surrogate else "none", peak))
    return table(("Problem", "Surrogate", "Peak MB at 1e7 steps"), rows)


def demo() -> str:
    with tempfile.TemporaryDirectory() as folder:

        def commands() -> None:
            for arguments in (["example", "cantilever", "--force"], ["run", "cantilever.toml"]):
                subprocess.run(
                    [sys.executable, "-m", "fartail", *arguments],
                    cwd=folder,
                    env={**os.environ, "NUMBA_CACHE_DIR": folder, "MPLCONFIGDIR": folder},
                    check=True,
                    capture_output=True,
                )

        return table(
            ("First run, compiling", "Later runs"),
            [[f"{seconds(commands):.0f} s" for _ in range(2)]],
        )


def start() -> str:
    def command() -> None:
        subprocess.run([sys.executable, "-m", "fartail", "--help"], check=True, capture_output=True)

    return table(("fartail --help",), [(f"{min(seconds(command) for _ in range(5)):.2f} s",)])


def growth() -> str:
    inputs, rows = ft.Inputs.standard_normal(5), []

    def model(x: np.ndarray) -> np.ndarray:
        return x.sum(axis=1) + np.sin(x[:, 0] * x[:, 1])

    for method, budget in (
        (ft.MonteCarlo(), 10**6),
        (ft.Multicanonical(), 10**5),
        (ft.Subset(), 10**5),
        (ft.ImportanceSampling(), 10**5),
        (ft.ActiveLearning(), 50),
        (ft.MultiFidelity(cheap=lambda x: x.sum(axis=1)), 50),
    ):
        study = partial(ft.probability, model, inputs, above=7, method=method, seed=0)
        small, large = (
            min(seconds(partial(study, budget=n)) for _ in range(2)) for n in (budget, 10 * budget)
        )
        times = (f"{small:.2f} s", f"{large:.2f} s", f"{large / small:.1f}")
        rows.append((type(method).__name__, f"{budget:,}", *times))
    return table(("Method", "Budget", "Time", "At ten times the budget", "Ratio"), rows)


def _subset_times(dimension: int, size: int) -> tuple[float, float]:
    """Seconds a run, on a linear limit state that takes four levels."""
    inputs, method = ft.Inputs.standard_normal(dimension), ft.Subset(samples_per_level=size)
    slope = np.full(dimension, dimension**-0.5)
    theirs = openturns_peer.linear_event(dimension, 3.5)
    studies = (
        lambda: (
            ft.probability(
                lambda x: x @ slope, inputs, above=3.5, budget=10 * size, method=method, seed=0
            ).calls
        ),
        lambda: openturns_peer.solve("subset", theirs, 0, size)["runs"],
    )

    def per_run(study: Callable[[], int]) -> float:
        runs = []
        return seconds(lambda: runs.append(study())) / runs[0]

    return tuple(np.min([[per_run(study) for study in studies] for _ in range(3)], axis=0))


def subset() -> str:
    rows, sizes = [], (1000, 10_000, 100_000, 1_000_000)
    for dimension in (2, 10, 100):
        times = [_subset_times(dimension, size) for size in sizes if dimension * size <= 10**7]
        cells = [f"{1e6 * ours:.2f} / {1e6 * peer:.2f} = {ours / peer:.2f}" for ours, peer in times]
        growth = f"{10 * times[-1][0] / times[-2][0]:.1f}"
        rows.append((dimension, *cells, *["-"] * (len(sizes) - len(times)), growth))
    return table(("d", *(f"{size:,} a level" for size in sizes), "Growth, last tenfold"), rows)


def _stretch_rates(walkers: int, steps: int) -> list[float]:
    import emcee

    start = np.random.default_rng(0).standard_normal((walkers, 10))

    def logpdf(x: np.ndarray) -> np.ndarray:
        return -0.5 * np.einsum("ij,ij->i", x, x)

    def theirs() -> None:
        sampler = emcee.EnsembleSampler(walkers, 10, logpdf, vectorize=True)
        sampler.run_mcmc(start, steps)
        sampler.get_autocorr_time(tol=0)

    def ours() -> None:
        density = ft.Density(logpdf, start=start)
        ft.mcmc(density, steps=steps, kernel="stretch", chains=walkers, burn_in=0, seed=0)

    best = np.min([(seconds(ours), seconds(theirs)) for _ in range(3)], axis=0)
    return list(walkers * steps / best)


def stretch() -> str:
    rows = []
    for walkers in (32, 128, 1024):
        ours, theirs = _stretch_rates(walkers, 250_000 // walkers)
        rows.append((walkers, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.1f}"))
    return table(("Walkers", "fartail", "emcee", "Ratio"), rows)

"""Systems with several failure modes, and what named outputs cost."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import fartail as ft
from benchmarks.campaign import over_seeds, table
from benchmarks.speed import peak_megabytes, seconds
from tests.systems import INPUTS, SYSTEMS, estimates, frame

ROOT = Path(__file__).parent.parent
RELEASED = "56b0f71"
METHODS = {
    "Default": (None, 100, 10),
    "`MonteCarlo`": (ft.MonteCarlo(), 100_000, 100),
    "`Subset`": (ft.Subset(), 6000, 100),
    "`ImportanceSampling`": (ft.ImportanceSampling(), 3000, 100),
    "`Multicanonical`": (ft.Multicanonical(), 20_000, 40),
}


def _trial(method: str, system: str, seed: int) -> dict[str, object]:
    (fails, exact), (settings, budget, _) = SYSTEMS[system], METHODS[method]
    result = ft.probability(frame, INPUTS, fails=fails, budget=budget, method=settings, seed=seed)
    limits = np.array([(own.value, own.low, own.high) for own in estimates(result)])
    return {"ratios": limits / np.array(exact)[:, None], "warned": bool(result.warnings)}


def modes() -> str:
    rows = []
    for method, (_, budget, seeds) in METHODS.items():
        systems = [name for name in SYSTEMS if name != "rare" or "Monte" not in method]
        found = [over_seeds(partial(_trial, method, system), seeds) for system in systems]
        value, low, high = np.concatenate([own["ratios"] for own in found], axis=1).T
        bias, held = value.mean(axis=1) - 1, (low <= 1) & (high >= 1)
        scores = bias / stats.sem(value, axis=1)
        worst = np.abs(scores).argmax()
        rows.append(
            (
                method,
                f"{budget:,}",
                seeds,
                f"{np.median(np.abs(value - 1)):.1%}",
                f"{np.median(high - low) / 2:.1%}",
                f"{bias[worst]:+.1%}, {scores[worst]:+.1f}",
                f"{held.mean():.1%}, {held.mean(axis=1).min():.0%}",
                f"{np.mean([own['warned'] for own in found]):.0%}",
            )
        )
    header = ("Method", "Runs", "Seeds", "Median error", "Half-width")
    return table((*header, "Worst bias, and in standard errors", "Hold, and least", "Warned"), rows)


# Prints our own seconds a run in each case: the least of several tries, less the solver's time.
TIMED = """
import pathlib, subprocess, tempfile, time
import fartail as ft

inputs = ft.Inputs.standard_normal(5)
folder = pathlib.Path(tempfile.mkdtemp())
(folder / "deck").write_text("".join(f"{x} {{{{ {x} }}}}\\n" for x in inputs.names))
solver = ft.Command("cat deck", templates=["deck"], folder=folder, output=r"x1 (\\S+)", timeout=60)
plain, direct = lambda x: x[:, 0], ft.MonteCarlo()

def least(work, tries):
    times = []
    for attempt in range(tries):
        started = time.perf_counter()
        work(attempt)
        times.append(time.perf_counter() - started)
    return min(times)

def study(model, budget, method, tries, stored=False):
    def work(attempt):
        store = tempfile.mkdtemp(dir=folder) if stored else None
        ft.probability(model, inputs, above=3, budget=budget, method=method, seed=0, store=store)
    return least(work, tries) / budget

def alone(attempt):
    for _ in range(300):
        subprocess.run(["cat", "deck"], cwd=folder, capture_output=True)

print(
    study(solver, 300, direct, 3, stored=True) - least(alone, 3) / 300,
    study(ft.Function(lambda x: x[0], False), 5000, direct, 5),
    study(plain, 10**6, direct, 5),
    study(plain, 10**5, direct, 3, stored=True),
    study(plain, 4000, ft.Subset(), 30),
    study(plain, 50, None, 3),
)
"""
CASES = (
    "A command, stored",
    "A function of one point",
    "A vectorised function",
    "The same, stored",
    "The same, by `Subset`",
    "The same, by the default at 50 runs",
)


def one_output() -> str:
    with tempfile.TemporaryDirectory() as name:
        archive = subprocess.run(
            ["git", "archive", RELEASED, "src"], cwd=ROOT, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(name)

        def timed(source: Path) -> list[float]:
            environment = {**os.environ, "PYTHONPATH": str(source / "src"), "TMPDIR": name}
            command = [sys.executable, "-c", TIMED]
            done = subprocess.run(command, env=environment, capture_output=True, check=True)
            return list(map(float, done.stdout.split()))

        before, now = np.min([(timed(Path(name)), timed(ROOT)) for _ in range(4)], axis=0)
    rows = (
        (case, f"{1e6 * old:,.3g}", f"{1e6 * new:,.3g}", f"{new / old:.2f}")
        for case, old, new in zip(CASES, before, now, strict=True)
    )
    return table(("Model", f"{RELEASED}, µs a run", "Now", "Ratio"), rows)


LONG_VECTORS = """
import numpy as np, pathlib, fartail as ft
folder = pathlib.Path({folder!r})
shape = np.sin(np.arange(10_000))
(folder / "deck").write_text("{{{{ x1 }}}} {{{{ x2 }}}}")
program = '{{ for (i = 0; i < 10000; i++) printf "%d %.6e\\\\n", i, $1 * sin(i) + $2 }}'
models = {{
    "function": lambda x1, x2: {{"v": np.outer(x1, shape) + x2[:, None]}},
    "command": ft.Command(["awk", program, "deck"], templates="deck", folder=folder,
                          outputs={{"v": {{"column": 2, "reduce": "all"}}}}),
}}
result = ft.distribution(models[{kind!r}], ft.Inputs.standard_normal(2), of="max(abs(v))",
                         budget=1000, method=ft.MonteCarlo(), seed=0, store=folder / "runs.db")
assert result.samples["v"].shape == (1000, 10_000)
"""


def long_vectors() -> str:
    rows = []
    for kind in ("function", "command"):
        with tempfile.TemporaryDirectory() as name:
            row: list[object] = [f"A {kind}"]
            for _ in range(2):
                program = LONG_VECTORS.format(folder=name, kind=kind)
                taken = seconds(lambda: row.append(peak_megabytes(program)))  # noqa: B023
                row.append(f"{taken:.1f} s")
            rows.append([*row, f"{(Path(name) / 'runs.db').stat().st_size / 1e6:.0f}"])
    return table(("Model", "Peak MB storing", "Time", "Peak MB resuming", "Time", "File, MB"), rows)

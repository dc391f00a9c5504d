"""Shared tools: seeds in parallel, runs counted outside fartail, and tables."""

import multiprocessing
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from fartail.inputs.space import as_space
from fartail.models.function import as_model


class Counted:
    """Any model, as a function of one array that counts its rows and its time."""

    def __init__(self, model: Any, inputs: Any) -> None:
        self._run = as_model(model)._bind(as_space(inputs).columns).run
        self.calls = 0
        self.seconds = 0.0

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        self.calls += len(rows)
        started = time.perf_counter()
        outputs = self._run(rows, 0, None).outputs["y"]
        self.seconds += time.perf_counter() - started
        return outputs


@cache
def _pool() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))


def over_seeds(trial: Callable[[int], dict[str, Any]], count: int) -> dict[str, np.ndarray]:
    """Each figure of the trial, with one row a seed."""
    rows = list(_pool().map(trial, range(count)))
    return {key: np.array([row[key] for row in rows]) for key in rows[0]}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)

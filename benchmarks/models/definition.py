"""A model with its limit, and the problem that it makes with its recorded reference."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import fartail as ft
from fartail.arrays import Floats
from fartail.problems import Problem

REFERENCES = Path(__file__).with_name("references.json")


@dataclass(frozen=True)
class Definition:
    """The model fails when any of its responses is over `limit`."""

    name: str
    model: Callable[[Floats], Floats]
    inputs: ft.Inputs
    limit: float

    def problem(self) -> Problem:
        entry = json.loads(REFERENCES.read_text("utf-8")).get(self.name)
        if entry is None or entry["limit"] != self.limit:
            raise LookupError(
                f"{self.name} has no reference at a limit of {self.limit}. "
                f"Run: python -m benchmarks.models.references {self.name}"
            )
        return Problem(
            name=self.name,
            model=self.model,
            inputs=self.inputs,
            source=(
                f"Our own definition. Reference by {entry['hits']:,} failures in "
                f"{entry['draws']:,} direct draws, a relative standard error of "
                f"{entry['relative_error']:.2%}."
            ),
            of="max(y)",
            above=self.limit,
            probability=entry["hits"] / entry["draws"],
        )

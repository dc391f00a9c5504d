"""What every kind of model offers the evaluator."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fartail.arrays import Floats
from fartail.inputs.space import Columns

OK, FAILED, TIMED_OUT = "ok", "failed", "timed out"
# The digest of a part of a model that is not on this machine. It matches any other.
UNKNOWN = "unknown"


@dataclass
class Finished:
    """The outcome of one call. A run whose output is not finite has failed.

    `message` says why, `log` is the end of what the solver printed, and `raw` is what the output
    was read from, so that it can be read again.
    """

    outputs: Floats
    status: str = FAILED
    message: str = ""
    log: str = ""
    raw: bytes | None = None
    folder: str | None = None
    seconds: float = 0.0

    @classmethod
    def value(cls, output: float) -> "Finished":
        return cls(np.array([output]))

    @classmethod
    def failure(cls, message: str, status: str = FAILED) -> "Finished":
        return cls(np.array([np.nan]), status, message)

    def reason(self, index: int) -> str:
        output = self.outputs[index]
        return self.message or f"The model returned {'NaN' if np.isnan(output) else output}."


class Runner(ABC):
    """A model bound to its inputs. It is pickled to reach other processes."""

    # Whether one call takes many rows, and whether it only waits on another process.
    batched = False
    waits = False
    may_mix_rows = False
    # Identifies how the output is read, where that can change without a new run.
    reading = ""
    cautions: tuple[str, ...] = ()

    @abstractmethod
    def run(self, rows: Floats, number: int, place: Path | None) -> Finished:
        """`number` counts the study's runs from 1. Run folders go in `place`, if there is one."""

    @abstractmethod
    def identity(self) -> dict[str, str]:
        """A digest of each part of the model that its outputs depend on."""

    def reread(self, earlier: Finished, reading: str) -> Finished | None:
        """A run stored under another `reading`, as it reads now. None if it must be run again."""
        return None

    def inspect(self, rows: Floats) -> None:  # noqa: B027
        """Add any `cautions` that these typical inputs give cause for."""

    def require_local(self) -> None:  # noqa: B027
        """Raise an InputError if the model cannot run on this machine."""

    def cancel(self) -> None:  # noqa: B027
        """End the runs in flight."""


class Model(ABC):
    @abstractmethod
    def _bind(self, columns: Columns) -> Runner:
        """Check that the model fits the inputs."""

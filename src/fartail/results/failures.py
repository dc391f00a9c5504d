"""The record of a run that gave no output."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Failure:
    """`status` is "failed" or "timed out". `folder` is the run's own, if it was kept."""

    inputs: dict[str, Any]
    status: str
    reason: str
    folder: str | None

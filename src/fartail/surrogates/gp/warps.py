"""Increasing maps from a model's output to a latent value that a Gaussian process fits better.

They are Johnson's two families. Both hold the identity as a limit.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from fartail.arrays import Floats


class Warp(Protocol):
    def forward(self, outputs: Floats) -> Floats: ...

    def inverse(self, latent: Floats) -> Floats: ...

    def log_slope(self, outputs: Floats) -> Floats: ...


@dataclass(frozen=True)
class Bounded:
    """The log-odds between two bounds; with one of them far away, a logarithm."""

    lower: float
    upper: float

    def forward(self, outputs: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            above, below = np.maximum(outputs - self.lower, 0), np.maximum(self.upper - outputs, 0)
            return np.asarray(np.log(above / below))

    def inverse(self, latent: Floats) -> Floats:
        inset = (self.upper - self.lower) * special.expit(-np.abs(latent))
        return np.asarray(np.where(latent < 0, self.lower + inset, self.upper - inset))

    def log_slope(self, outputs: Floats) -> Floats:
        return np.asarray(np.log(1 / (outputs - self.lower) + 1 / (self.upper - outputs)))


@dataclass(frozen=True)
class Compressed:
    """Linear within `width` of `centre`, and logarithmic on both sides beyond."""

    centre: float
    width: float

    def forward(self, outputs: Floats) -> Floats:
        return np.arcsinh((outputs - self.centre) / self.width)

    def inverse(self, latent: Floats) -> Floats:
        return self.centre + self.width * np.sinh(np.clip(latent, -200, 200))

    def log_slope(self, outputs: Floats) -> Floats:
        return -np.log(np.hypot(outputs - self.centre, self.width))


KINDS = ("none", "bounded", "compressed")


class Family:
    """The warps of one kind that are valid for these outputs, by unconstrained parameters.

    `marks` are outputs that must stay possible, such as a threshold.
    """

    def __init__(self, kind: str, outputs: Floats, marks: Floats) -> None:
        self.kind = kind
        self._centre = float(marks[0] if len(marks) == 1 else np.median(outputs))
        self._ends = np.array([f(np.append(outputs, marks)) for f in (np.min, np.max)])
        self._span = float(np.ptp(self._ends))
        self.limits: list[tuple[float, float]] = []
        if kind == "bounded":
            closest = np.log(np.maximum(1e-11 * np.abs(self._ends) / self._span, 1e-30))
            self.limits = [(min(least, 3.0), 5.0) for least in closest]
        elif kind == "compressed":
            usual = np.quantile(np.abs(outputs - self._centre), 0.6) / self._span
            self.limits = [(np.log(0.05 * usual + 1e-30), 3.0)]

    def warp(self, parameters: Floats) -> Warp:
        sizes = self._span * np.exp(parameters)
        if self.kind == "bounded":
            return Bounded(self._ends[0] - sizes[0], self._ends[1] + sizes[1])
        return Compressed(self._centre, sizes[0] if len(sizes) else 1e5 * self._span)

    def starts(self, earlier: Warp | None) -> list[Floats]:
        """Parameters to start a search from; the first are the nearest to an `earlier` warp."""
        options: list[list[float]] = [[]]
        if self.kind == "bounded":
            options = [[1, 1], [-2, 3], [3, -2], [-5, 3], [3, -5], [-3, -3], [-10, 3], [3, -10]]
            if isinstance(earlier, Bounded):
                gaps = np.array([self._ends[0] - earlier.lower, earlier.upper - self._ends[1]])
                options.insert(0, list(np.log(np.abs(gaps) / self._span + 1e-30)))
        elif self.kind == "compressed":
            options = [[0], [-2], [-4], [-7]]
            if isinstance(earlier, Compressed):
                options.insert(0, [np.log(earlier.width / self._span)])
        least, most = np.reshape(self.limits, (-1, 2)).T
        return [np.clip(np.array(option, dtype=float), least, most) for option in options]

"""Stationary random processes by spectral representation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.fields import Expansion, one_each
from fartail.inputs.translation import Translation
from fartail.validation import numbers, positive, whole

_MOST_VALUES = 20_000_000


class RandomProcess(Expansion):
    """A stationary process at fixed `times`; the model gets an array of shape (runs, times).

    `spectrum` is the one-sided power density over angular frequency, so its integral up to `cutoff`
    is the variance. It is a function, or rows of (frequency, density) to interpolate. Each of the
    `terms` frequencies adds two dimensions. With a `marginal`, every value has that law, and the
    spectrum gives only the shape.
    """

    def __init__(
        self,
        times: ArrayLike,
        *,
        spectrum: Callable[[Floats], Any] | ArrayLike,
        cutoff: float,
        terms: int | None = None,
        mean: ArrayLike | None = None,
        marginal: Any = None,
    ) -> None:
        instants, cutoff = numbers("times", times), positive("cutoff", cutoff)
        if instants.ndim != 1 or not instants.size:
            raise InputError("times must be a list of instants.")
        if marginal is not None and mean is not None:
            raise InputError("A marginal sets the mean. Give one of the two.")
        # The sum repeats itself, which must not show within the record.
        least = max(1, int(np.ceil(cutoff * np.ptp(instants) / np.pi)))
        count = max(32, least) if terms is None else whole("terms", terms)
        if count < least:
            raise InputError(
                f"With {count} terms the process would repeat itself. Use {least:,} or more, or "
                "lower the cutoff."
            )
        if 2 * count * max(len(instants), 32) > _MOST_VALUES:
            raise InputError(
                f"{count:,} terms at {len(instants):,} times are too many. Lower the cutoff, or "
                "shorten the record."
            )
        width = cutoff / count
        fine = (np.arange(32 * count) + 0.5) * width / 32
        powers = width * _densities(spectrum, fine).reshape(count, 32).mean(axis=1)
        translation = None if marginal is None else Translation(marginal)
        if translation is not None:
            powers = translation.powers(powers / powers.sum())
        phases = np.outer((np.arange(count) + 0.5) * width, instants)
        waves = np.sqrt(powers)[:, None, None] * np.stack([np.cos(phases), np.sin(phases)], axis=1)
        centre = one_each("mean", 0.0 if mean is None else mean, len(instants), "time")
        super().__init__(centre, waves.reshape(2 * count, -1), translation)

    def __repr__(self) -> str:
        return f"RandomProcess({self.size} times, {self.modes // 2} terms{self._law()})"


def _densities(spectrum: Any, frequencies: Floats) -> Floats:
    if callable(spectrum):
        try:
            given = spectrum(frequencies)
        except (TypeError, ValueError) as error:
            raise InputError(f"spectrum must work on an array of frequencies: {error}") from error
        found = one_each("spectrum", given, len(frequencies), "frequency")
    else:
        rows = numbers("spectrum", spectrum)
        if rows.ndim != 2 or rows.shape[1] != 2 or (np.diff(rows[:, 0]) <= 0).any():
            raise InputError(
                "spectrum must be a function, or rows of (frequency, density) by rising frequency."
            )
        found = np.interp(frequencies, rows[:, 0], rows[:, 1], left=0, right=0)
    if found.min() < 0 or not found.any():
        raise InputError("The spectrum must never be negative, and not all 0 below the cutoff.")
    return found

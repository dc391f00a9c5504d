"""Fitted processes as a `Surrogate`: points in, latent values and outputs out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats
from fartail.surrogates.gp.correlation import SHAPES
from fartail.surrogates.gp.pieces import Pieces

Coordinates = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Regression:
    pieces: Pieces
    coordinates: Coordinates

    @property
    def noise(self) -> float:
        return float(np.sqrt(self.pieces.fit.variances[4]))

    def mean(self, points: Floats) -> Floats:
        return self.pieces.predict(self.coordinates(points))[0]

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        z = self.coordinates(points)
        mean, piece = self.pieces.predict(z)
        return mean, self.pieces.deviation(z, piece)

    def covariance(self, points: Floats) -> Floats:
        return self.pieces.covariance(self.coordinates(points))

    def latent(self, outputs: Floats) -> Floats:
        return self.pieces.fit.latent(outputs)

    def outputs(self, latent: Floats) -> Floats:
        return self.pieces.fit.outputs(latent)

    def scores(self, points: Floats, outputs: Floats) -> Floats:
        mean, deviation = self.predict(points)
        return (self.latent(outputs) - mean) / np.hypot(deviation, self.noise)

    def __str__(self) -> str:
        form, count = self.pieces.fit.form, len(self.pieces.processes)
        kind = f"the {'greatest' if self.pieces.sign > 0 else 'least'} of {count} processes"
        return (
            f"{kind if count > 1 else 'one process'}; {SHAPES[form.shape]} correlation "
            f"{f'along {form.rank} direction(s)' if form.rank else 'by input'}, in "
            f"{'physical' if form.physical else 'normal'} space; output transform: {form.warp}"
        )

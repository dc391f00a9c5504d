"""All that stands in for the model: a surrogate, where runs fail, and how outputs are rounded."""

from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats, Mask
from fartail.methods.active.rounding import Rounding
from fartail.surrogates.classifier import Classifier
from fartail.surrogates.surrogate import Surrogate


@dataclass(frozen=True)
class StandIn:
    surrogate: Surrogate
    rounding: Rounding
    crash_map: Classifier | None

    @property
    def noise(self) -> float:
        """Rounding looks like noise to the fit, but is put back as what it is."""
        return 0.0 if self.rounding.step or len(self.rounding.atoms) else self.surrogate.noise

    def latent(self, cuts: Floats) -> Floats:
        levels = self.rounding.before(cuts)
        return np.where(np.isinf(levels), levels, self.surrogate.latent(levels)).clip(-1e100, 1e100)

    def outputs(self, latent: Floats) -> Floats:
        return self.rounding(self.surrogate.outputs(latent))

    def scores(self, points: Floats, outputs: Floats) -> Floats:
        """The errors in predicting these true runs, in standard deviations."""
        scores = self.surrogate.scores(points, outputs).clip(-1e3, 1e3)
        return np.where(self.outputs(self.surrogate.mean(points)) == outputs, 0.0, scores)

    def crashes(self, points: Floats) -> tuple[Mask, Floats]:
        """Whether each run would fail, and the chance that this is wrong."""
        if self.crash_map is None:
            return np.zeros(len(points), dtype=bool), np.zeros(len(points))
        return self.crash_map.predict(points)

"""All that stands in for the model: a surrogate, where runs fail, and how outputs are rounded."""

from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats, Mask
from fartail.surrogates.classifier import Classifier
from fartail.surrogates.surrogate import Surrogate


@dataclass(frozen=True)
class Rounding:
    """Outputs lie from `least` to `most`, and if `step` is not 0, on a grid through `origin`."""

    least: float = -np.inf
    most: float = np.inf
    origin: float = 0.0
    step: float = 0.0
    seen: Floats | None = None

    @classmethod
    def of(cls, outputs: Floats) -> "Rounding":
        """An extreme that several runs share is taken for a limit, and even gaps for a grid."""
        values, counts = np.unique(outputs, return_counts=True)
        if counts.max() < 2:
            return cls()
        least = values[0] if counts[0] > 2 else -np.inf
        most = values[-1] if counts[-1] > 2 else np.inf
        step = np.diff(values).min()
        steps = (values - values[0]) / step
        if steps[-1] > 1e6 or np.abs(steps - steps.round()).max() > 1e-5:
            return cls(least, most)
        if len(values) > 3:  # runs gather near a threshold, so ties there say nothing of limits
            least = least if counts[0] > len(outputs) / 4 else -np.inf
            most = most if counts[-1] > len(outputs) / 4 else np.inf
        return cls(least, most, values[0], step, values)

    def __call__(self, outputs: Floats) -> Floats:
        if self.seen is not None:
            outputs = self.origin + self.step * np.round((outputs - self.origin) / self.step)
            # A value that was seen keeps its exact digits, since a threshold may lie on it.
            near = self.seen[self.seen[:-1].searchsorted(outputs - self.step / 4)]
            outputs = np.where(np.abs(near - outputs) < self.step / 4, near, outputs)
        return outputs.clip(self.least, self.most)

    def before(self, cuts: Floats) -> Floats:
        """Where a prediction must be to end up above each cut."""
        if not self.step:
            return cuts
        below = np.floor((cuts - self.origin) / self.step + 1e-9)
        return self.origin + self.step * (below + 0.5)


@dataclass(frozen=True)
class StandIn:
    surrogate: Surrogate
    rounding: Rounding
    crash_map: Classifier | None

    @property
    def noise(self) -> float:
        """Rounding looks like noise to the fit, but is put back as what it is."""
        return 0.0 if self.rounding.step else self.surrogate.noise

    def latent(self, cuts: Floats) -> Floats:
        return self.surrogate.latent(self.rounding.before(cuts))

    def outputs(self, latent: Floats) -> Floats:
        return self.rounding(self.surrogate.outputs(latent))

    def crashes(self, points: Floats) -> tuple[Mask, Floats]:
        """Whether each run would fail, and the chance that this is wrong."""
        if self.crash_map is None:
            return np.zeros(len(points), dtype=bool), np.zeros(len(points))
        return self.crash_map.predict(points)

"""A surrogate for an output that only passes or fails."""

import numpy as np

from fartail.arrays import Floats
from fartail.surrogates.classifier import Classifier


class TwoValued:
    """The latent value is a classifier's margin."""

    noise = 1.0

    def __init__(self, points: Floats, outputs: Floats) -> None:
        self._low, self._high = outputs.min(), outputs.max()
        self._classifier = Classifier(points, outputs > self._low)

    def mean(self, points: Floats) -> Floats:
        return self._classifier.margin(points)

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        margin, root = self._classifier.spread(points)
        return margin, np.linalg.norm(root, axis=1)

    def covariance(self, points: Floats) -> Floats:
        root = self._classifier.spread(points)[1]
        return root @ root.T

    def latent(self, outputs: Floats) -> Floats:
        return np.select([outputs < self._low, outputs >= self._high], [-np.inf, np.inf], 0.0)

    def outputs(self, latent: Floats) -> Floats:
        return np.asarray(np.where(latent > 0, self._high, self._low))

    def scores(self, points: Floats, outputs: Floats) -> Floats:
        """The least error that would explain each output."""
        margin, deviation = self.predict(points)
        return np.where(self.outputs(margin) == outputs, 0.0, -margin / np.hypot(deviation, 1))

    def __str__(self) -> str:
        return "a classifier, since the output has only two values"

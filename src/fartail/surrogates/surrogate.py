"""What every global surrogate offers."""

from typing import Protocol

from fartail.arrays import Floats


class Surrogate(Protocol):
    """Latent values rise with the output, and the surrogate's errors in them are normal."""

    @property
    def noise(self) -> float: ...

    def mean(self, points: Floats) -> Floats: ...

    def predict(self, points: Floats) -> tuple[Floats, Floats]:
        """The mean, and its standard deviation without the noise."""

    def covariance(self, points: Floats) -> Floats: ...

    def latent(self, outputs: Floats) -> Floats:
        """The latent value above which the output exceeds each of these."""

    def outputs(self, latent: Floats) -> Floats: ...

    def scores(self, points: Floats, outputs: Floats) -> Floats:
        """The errors in predicting these true runs, in standard deviations."""

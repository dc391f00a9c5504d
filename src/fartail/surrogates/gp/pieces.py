"""The least or the greatest of several processes: what series and parallel systems are."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fartail.arrays import Floats, Ints
from fartail.surrogates.gp.form import Fit
from fartail.surrogates.gp.process import Process


@dataclass(frozen=True)
class Pieces:
    """The greatest of the processes if `sign` is 1, and the least if it is -1. One process alone
    is the smooth case. Errors at a point are those of the piece that governs there."""

    fit: Fit
    processes: list[Process]
    sign: int = 1

    @classmethod
    def of(cls, fit: Fit, z: Floats, latent: Floats, labels: Ints, sign: int) -> "Pieces":
        """A run bounds the pieces that it is not from. Where one would break that bound, it is
        made to pass through the run."""
        processes = []
        for label in np.unique(labels):
            own = labels == label
            for _ in range(2 * z.shape[1] + 4):
                process = Process(fit, z[own], latent[own])
                excess = np.where(own, 0, sign * (process.mean(z) - latent))
                if excess.max() <= 1e-3 + 3 * np.sqrt(fit.variances[4]):
                    break
                own[excess.argmax()] = True
            processes.append(process)
        return cls(fit, processes, sign)

    def predict(self, z: Floats) -> tuple[Floats, Ints]:
        """The mean, and which piece gives it."""
        if len(self.processes) == 1:
            return self.processes[0].mean(z), np.zeros(len(z), dtype=int)
        means = np.array([self.sign * process.mean(z) for process in self.processes])
        return self.sign * means.max(axis=0), means.argmax(axis=0)

    def deviation(self, z: Floats, piece: Ints) -> Floats:
        out = np.empty(len(z))
        for k in np.unique(piece):
            out[piece == k] = self.processes[k].deviation(z[piece == k])
        return out

    def covariance(self, z: Floats) -> Floats:
        if len(self.processes) == 1:
            return self.processes[0].covariance(z)
        piece, out = self.predict(z)[1], np.zeros((len(z), len(z)))
        for k in np.unique(piece):
            out[np.ix_(piece == k, piece == k)] = self.processes[k].covariance(z[piece == k])
        return out


def memberships(fit: Fit, z: Floats, latent: Floats, labels: Ints) -> dict[int, Floats]:
    """For each sign, (pieces, runs): the log density that a piece gives a run's value while the
    others stay behind it, with that run left out."""
    scores, deviations = np.empty((2, labels.max() + 1, len(z)))
    for k in range(len(scores)):
        own = labels == k
        process = Process(fit, z[own], latent[own])
        scores[k, own], deviations[k, own] = process.left_out()
        scores[k, ~own] = process.mean(z[~own])
        deviations[k, ~own] = np.sqrt(process.deviation(z[~own]) ** 2 + fit.variances[4])
    scores = (latent - scores) / deviations
    # Student's law, so that one surprise does not decide between two models.
    density = -2.5 * np.log1p(scores**2 / 4) - np.log(deviations)
    behind = {sign: np.log(special.stdtr(4, sign * scores) + 1e-300) for sign in (1, -1)}
    return {sign: density + logs.sum(axis=0) - logs for sign, logs in behind.items()}

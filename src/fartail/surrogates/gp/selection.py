"""Chooses the surrogate from the data, again each time that more runs arrive."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fartail.arrays import Floats, Ints
from fartail.surrogates.gp import splitting
from fartail.surrogates.gp.correlation import SHAPES
from fartail.surrogates.gp.evidence import Evidence
from fartail.surrogates.gp.form import Fit, Form
from fartail.surrogates.gp.pieces import Pieces
from fartail.surrogates.gp.process import Process
from fartail.surrogates.gp.regression import Coordinates, Regression
from fartail.surrogates.gp.splitting import Split
from fartail.surrogates.gp.warps import KINDS

# The numbers are fitted to at most this many runs, plus two for each dimension.
_MOST_FITTED = 260
_SEARCH_GROWTH = 1.25
_MOST_RANK = 4
_MOST_SPLIT_DIMENSION = 30
# Pieces must predict each left-out run better by this many nats: their labels are fitted too.
_SPLIT_MARGIN = 0.4


class Selector:
    """A local search over forms, one choice at a time, by their evidence.

    `physical` maps points to scaled inputs in the user's units, if that is not linear. `marks`
    are the outputs that matter most.
    """

    def __init__(self, physical: Coordinates | None, marks: Floats, rng: Generator) -> None:
        self._physical, self.marks, self._rng = physical, marks, rng
        # See `Evidence.maximise`. Set while runs remain to be chosen, it changes a study's path.
        self.careful = False
        self._fits: dict[Form, Fit] = {}
        self._best: Fit | None = None
        self._split: Pieces | None = None
        self._searched_at = 0
        # Other surrogates that the data support nearly as well.
        self._rivals: list[Fit] = []

    def select(self, points: Floats, outputs: Floats, *, search: bool | None = None) -> Regression:
        """By default, other forms are tried each time the runs have grown by a quarter."""
        self._all = {False: points}
        if self._physical is not None:
            self._all[True] = self._physical(points)
        self._all_outputs = outputs
        most = _MOST_FITTED + 2 * points.shape[1]
        # The extremes are always among them, since a warp must be valid for every run.
        spread = np.linspace(0, len(points) - 1, min(len(points), most)).astype(int)
        self._some = np.union1d(spread, [outputs.argmin(), outputs.argmax()])
        self._outputs = outputs[self._some]
        # A warp would gain without limit by stretching the place where outputs tie.
        tied = len(np.unique(outputs)) < 0.9 * len(outputs)
        self._warps = KINDS[:1] if tied else KINDS

        if search is None or self._best is None:
            search = len(points) >= _SEARCH_GROWTH * self._searched_at
        start = self._best or Fit.first(Form(), points.shape[1])
        if start.form.warp not in self._warps:
            start = replace(start, form=replace(start.form, warp="none"))
        best = self._refit(start, 25 if search else 10)
        if search:
            self._searched_at = len(points)
            best = self._search(best)
        self._best = best
        return self._surrogate(self._divided(best, search=search) or self._whole(best))

    def rivals(self) -> list[Regression]:
        fits = [self._refit(fit, 6) for fit in self._rivals if fit.form.warp in self._warps]
        return [self._surrogate(self._whole(fit)) for fit in fits]

    def _z(self, fit: Fit) -> Floats:
        return self._all[fit.form.physical][self._some]

    def _whole(self, fit: Fit) -> Pieces:
        latent = fit.latent(self._all_outputs)
        return Pieces(fit, [Process(fit, self._all[fit.form.physical], latent)])

    def _surrogate(self, pieces: Pieces) -> Regression:
        physical = self._physical if pieces.fit.form.physical else None
        return Regression(pieces, physical or np.asarray)

    def _refit(self, start: Fit, effort: int, *, survey: bool = False) -> Fit:
        evidence = Evidence(start, self._z(start), self._outputs, self.marks)
        self._fits[start.form] = fit = evidence.maximise(
            effort, survey=survey, careful=self.careful
        )
        return fit

    def _search(self, best: Fit) -> Fit:
        dimension, tried = len(best.rates), [best]
        most_rank = min(dimension - (dimension < 2), _MOST_RANK, len(self._some) // (2 * dimension))
        choices: dict[str, list[object]] = {
            "physical": list(self._all),
            "warp": list(self._warps),
            "rank": [r for r in range(most_rank + 1) if abs(r - best.form.rank) < 2 or r in (0, 2)],
            "shape": list(range(len(SHAPES))),
        }
        for name, values in choices.items():
            base = best
            for value in values:
                if (form := replace(base.form, **{name: value})) != base.form:  # type: ignore[arg-type]
                    tried.append(self._refit(self._start(base, form), 22, survey=name == "warp"))
                    best = min(best, tried[-1], key=lambda fit: fit.loss)
        # A fresh start escapes numbers that suited an earlier, smaller set of runs.
        fresh = replace(best, variances=Fit.first(best.form, dimension).variances)
        tried.append(self._refit(fresh, 25, survey=True))
        tried.sort(key=lambda fit: fit.loss)
        best = self._refit(tried[0], 15)
        self._rivals = [fit for fit in tried[1:4] if fit.loss < best.loss + 6]
        return best

    def _start(self, base: Fit, form: Form) -> Fit:
        """Numbers for a neighbouring form: its own from before, if it differs in its metric."""
        variances = np.maximum(base.variances, [1e-3, 1e-6, 1e-6, 1e-4, 1e-10])
        start = replace(base, form=form, variances=variances)
        if form.rank == base.form.rank:
            return start
        dimension = len(base.rates)
        rates = np.full(dimension, 0.1 / np.sqrt(dimension))
        if not form.rank:
            return self._fits.get(form) or replace(
                start, rates=4 * rates, ridges=base.ridges[:, :0]
            )
        gradients = self._gradients(base)
        # Directions that matter most, and then those along which the slope changes unusually.
        options = [np.linalg.eigh(gradients.T @ gradients)[1][:, ::-1]]
        axes = np.linalg.eigh(np.cov(gradients.T))[1]
        options += [axes[:, ::-1], axes]
        variances = np.maximum(variances, [0, 0, 0, 0.1, 1e-3])
        starts = [Fit(form, variances, rates, 0.5 * o[:, : form.rank], base.warp) for o in options]
        if form in self._fits:
            starts.append(self._fits[form])
        fits = [Evidence(s, self._z(s), self._outputs, self.marks).maximise(4) for s in starts]
        return min(fits, key=lambda fit: fit.loss)

    def _gradients(self, fit: Fit) -> Floats:
        z = self._z(fit)
        process = Process(fit, z, fit.latent(self._outputs))
        steps = 0.05 * np.eye(z.shape[1])
        return np.column_stack([process.mean(z + s) - process.mean(z - s) for s in steps]) / 0.1

    def _divided(self, smooth: Fit, *, search: bool) -> Pieces | None:
        """Pieces, if they predict left-out runs clearly better than one smooth process."""
        outputs, count = self._outputs, len(self._outputs)
        if len(self._warps) == 1 or len(smooth.rates) > _MOST_SPLIT_DIMENSION:
            return None

        def settle(start: Fit, labels: Ints, rounds: int) -> Split:
            return splitting.settled(start, self._z(start), outputs, self.marks, labels, rounds)

        splits = []
        if self._split is not None:
            fit = self._split.fit
            splits.append(settle(fit, self._labels(self._split)[self._some], 3))
        if search:
            z = self._z(smooth)
            start = splitting.simple_start(smooth, "bounded")
            gradients = self._gradients(smooth)
            found = splitting.by_planes(z, smooth.latent(outputs), gradients, self._rng)[:2]
            found.append(splitting.by_gradients(z, gradients, self._rng))
            splits += [settle(start, labels, 3) for labels in found]
        if not splits:
            return None
        best = max(splits, key=lambda split: split.merit - 3 * split.labels.max())
        if search and self._physical is not None:
            form = replace(best.fit.form, physical=not best.fit.form.physical)
            other = settle(
                replace(splitting.simple_start(best.fit, "bounded"), form=form), best.labels, 2
            )
            best = max(best, other, key=lambda split: split.merit)
        whole = splitting.judged(smooth, self._z(smooth), outputs, np.zeros(count, dtype=int))[0]
        fit, gain = best.fit, (best.merit - whole.merit - 8) / count
        if gain < -_SPLIT_MARGIN or not best.labels.any():
            self._split = None
            return None
        pieces = Pieces.of(fit, self._z(fit), fit.latent(outputs), best.labels, best.sign)
        if count < len(self._all_outputs):
            z, latent = self._all[fit.form.physical], fit.latent(self._all_outputs)
            pieces = Pieces.of(fit, z, latent, self._labels(pieces), best.sign)
        self._split = pieces
        # The greatest of smooth pieces cannot jump, and across a jump it misses its own runs.
        misses = np.abs(pieces.predict(self._z(fit))[0] - fit.latent(outputs))
        if gain < _SPLIT_MARGIN or np.mean(misses > 0.03 + 4 * np.sqrt(fit.variances[4])) > 0.05:
            return None
        self._rivals = [smooth] * (gain < 3 * _SPLIT_MARGIN)
        return pieces

    def _labels(self, pieces: Pieces) -> Ints:
        """The piece that explains each run best."""
        fit = pieces.fit
        z, latent = self._all[fit.form.physical], fit.latent(self._all_outputs).clip(-50, 50)
        misses = [np.abs(process.mean(z) - latent) for process in pieces.processes]
        return np.asarray(np.argmin(misses, axis=0))

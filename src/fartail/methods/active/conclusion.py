"""From the last surrogate to the answer, with its errors and its warnings."""

from dataclasses import replace

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.inputs.space import GROUPS
from fartail.methods.active import correction
from fartail.methods.active.aims import Aims, rungs
from fartail.methods.active.errors import odds_change, surrogate_errors
from fartail.methods.active.learner import Learner, one_thread
from fartail.methods.active.tabulation import Sample
from fartail.methods.method import Outcome, most_kept
from fartail.results.histogram import histogram_of
from fartail.results.intervals import blurred
from fartail.results.law import Law
from fartail.results.perturbation import Errors, with_errors
from fartail.surrogates.two_valued import TwoValued

# Sampling stops at this relative half-width, or up to 2% if the whole is five times wider.
_NEGLIGIBLE = 0.006
_MOST_SAMPLES = 2**19
_MOST_FRESH = 50_000
_FAILED_AUDIT = 3.0


def half_width(law: Law, learner: Learner, edges: Floats, typical: bool = False) -> float:
    """Relative: the probability's, or else the widest or the typical bin's."""
    if (event := learner.question.event) is not None:
        estimate = event.estimate(law)
        return (estimate.high - estimate.low) / (2 * estimate.value) if estimate.value else np.inf
    bins = histogram_of(law, edges)
    seen = bins.probability > 0
    widths = (bins.high - bins.low)[seen] / (2 * bins.probability[seen])
    return float(widths.mean() if typical else widths.max()) if seen.any() else np.inf


class Conclusion:
    """With `fresh` runs, the answer is also corrected by those."""

    def __init__(self, learner: Learner, fresh: int = 0) -> None:
        self._learner, self._rng = learner, learner.rng
        self._target, self._standin = learner.target, learner.target.standin
        self._surprise, self._fresh = 0.0, min(fresh, _MOST_FRESH)
        self.true_runs = learner.points, learner.outputs
        question = learner.question
        with one_thread():
            sample = Sample(learner.population, self._target, self._rng)
            sample.add(1024)
            self.edges = question.edges_for(sample.law(np.empty(0)))
            cuts = question.cuts_for(self.edges)
            self._cloud = learner.population.cloud(
                self._target, 2 ** (16_000 + 4 * self._fresh).bit_length()
            )
            surrogate = self._standin.surrogate
            self._deviation = learner.audit.caution * surrogate.predict(self._cloud.points)[1]
            self._unfitted = self._share_unfitted()
            errors = self._errors(cuts if question.event is None else question.event.cuts)
        if self._fresh:
            errors = self._corrected(errors)
        with one_thread():
            while True:
                plain = sample.law(cuts)
                self.law = with_errors(plain, self._places, errors)
                own, whole = (
                    half_width(law, learner, self.edges, True) for law in (plain, self.law)
                )
                if (
                    own <= np.clip(whole / 5, _NEGLIGIBLE, 0.02)
                    or sample.size >= _MOST_SAMPLES
                    or own == np.inf
                ):
                    break
                more = sample.size * (4 if own > 2 * _NEGLIGIBLE else 1)
                sample.add(min(more, _MOST_SAMPLES) // GROUPS)
        self._samples, self._typical = sample.size, whole
        self.law = self._with_crashes(self.law)
        if question.event is not None and not question.event.estimate(self.law).value:
            # The surrogate's word alone is no bound, so the bound is that of as many direct draws.
            self.law = replace(self.law, draws=learner.evaluator.calls)

    def outcome(self) -> Outcome:
        learner, cloud = self._learner, self._cloud
        some = slice(most_kept(learner.evaluator.space.width) // 4)
        outputs = np.where(cloud.crashed[some], np.nan, self._standin.outputs(cloud.mean[some]))
        points, true = self.true_runs
        diagnostics = {
            "surrogate": str(self._standin.surrogate),
            "surrogate_samples": self._samples,
            "error_over_expected": learner.audit.caution,
            "correcting_runs": len(true) - len(learner.outputs),
            "audit": learner.audit.diagnostics(),
        }
        return Outcome(
            self.law,
            self.edges,
            np.vstack([cloud.points[some], points]),
            np.append(outputs, true),
            np.pad(cloud.weights[some], (0, len(true))),
            np.arange(len(outputs) + len(true)) < len(outputs),
            self._warnings(),
            diagnostics,
            surrogate=self._predict,
        )

    def _predict(self, points: Floats) -> Floats:
        standin = self._standin
        with one_thread():
            outputs = standin.outputs(standin.surrogate.mean(points))
            return np.where(standin.crashes(points)[0], np.nan, outputs)

    def _errors(self, cuts: Floats) -> Errors:
        """At the cuts that were asked about, and at rungs among them for any later question."""
        cloud, standin, target = self._cloud, self._standin, self._target
        levels = standin.latent(cuts)
        cuts, levels = (v[cloud.tail(levels) > 0] for v in (cuts, levels))
        depths = self._known_depths(levels)
        ladder = rungs(cloud, depths, 1.5)
        if standin.rounding.ties:
            ladder = np.unique(standin.latent(standin.outputs(ladder)))
            ladder = ladder[cloud.tail(ladder) > 0]
        others = Aims.at(ladder, cloud, standin.noise)
        self._asked = target.aims(cloud, self._deviation)
        if target.event is None and len(levels) > 1:
            self._asked = Aims.at(np.unique(levels), cloud, standin.noise)
        wider = 1.3 * self._deviation
        doubts = [
            cloud.live * aims.saturated(cloud, wider, 0).doubt(cloud.mean, wider)
            for aims in (self._asked, others)
        ]
        doubt = sum(
            share * d / (d.sum() or 1.0) for share, d in zip((0.75, 0.25), doubts, strict=True)
        )
        # A rung close to a cut would only add noise between the two.
        odds = [
            np.log(np.divide(*(np.maximum(s, 1e-300) for s in cloud.beyond(v))))
            for v in (ladder, levels)
        ]
        ladder = ladder[np.abs(odds[0][:, None] - odds[1]).min(axis=1, initial=9) > 1]
        self._levels, first = np.unique(np.append(levels, ladder), return_index=True)
        self._places = np.append(cuts, standin.outputs(ladder))[first]
        aims = Aims.at(self._levels, cloud, standin.noise)
        count = 900 if target.event is not None else 1800
        errors = surrogate_errors(
            standin, cloud, self._deviation, aims, np.asarray(doubt), count, self._rng
        )
        # However well n runs are fitted, they can miss a feature that holds about 1/n of a tail.
        unseen = 0.5 / len(self._learner.points)
        doubted = (unseen, self._learner.audit.unforeseen, 10 * max(0.0, self._unfitted - 0.02))
        size = np.sqrt(errors.size**2 + self._disagreement(aims) ** 2 + np.sum(np.square(doubted)))
        # Past the true runs the law is a guess, and so large an error leaves only a bound.
        under, over = cloud.beyond(self._levels)
        guessed = np.where(under < over, under < depths[0] * 4, over < depths[1] * 4)
        return replace(errors, size=np.where(guessed & ~np.isin(self._levels, levels), 2.0, size))

    def _known_depths(self, asked: Floats) -> tuple[float, float]:
        """On each side, a tail mass well past every true run and every level that was asked for."""
        known = np.append(self._standin.surrogate.mean(self._learner.points), asked)
        under, over = self._cloud.beyond(np.array([known.min(), known.max()]))
        # The interval of a quantile at the end of the range needs the law a little past it.
        question = self._learner.question
        most = question.tail / 6 if question.cuts is None else 1.0
        return max(min(under[0], most) / 15, 1e-30), max(min(over[1], most) / 15, 1e-30)

    def _share_unfitted(self) -> float:
        """The share of its own runs that the surrogate puts firmly on the wrong side of a cut."""
        learner, standin = self._learner, self._standin
        good = np.isfinite(learner.outputs)
        points, outputs = learner.points[good], learner.outputs[good]
        cuts = self.edges if self._target.cuts is None else self._target.cuts
        sides = cuts.searchsorted([outputs, standin.outputs(standin.surrogate.mean(points))])
        return float(
            np.mean((sides[0] != sides[1]) & (np.abs(standin.scores(points, outputs)) > 5))
        )

    def _disagreement(self, aims: Aims) -> Floats:
        """How far the answers of the surrogate's close rivals, and of the last one, are from its
        own. Steps are smoothed, so that a single heavy point does not count as a difference."""
        cloud, own = self._cloud, self._standin.surrogate
        under, over = cloud.beyond(aims.levels)
        sign = np.where(under < over, 1, -1)

        def masses(latent: Floats) -> Floats:
            gaps = sign * (aims.levels - latent[:, None]) / (aims.width + 1e-12)
            return np.asarray(sign * (cloud.live @ special.ndtr(gaps)))

        changes, base = [np.zeros(len(sign))], masses(cloud.mean)
        for rival in (*self._learner.selector.rivals(), *self._learner.recent[:-1]):
            latent = rival.mean(cloud.points)
            if not isinstance(own, TwoValued):
                latent = own.latent(rival.outputs(latent))
            changes.append(odds_change(cloud, aims.levels, masses(latent) - base))
        return np.asarray(0.6 * np.abs(changes).max(axis=0))

    def _corrected(self, errors: Errors) -> Errors:
        learner, cloud, standin = self._learner, self._cloud, self._standin
        spread = np.hypot(self._deviation, standin.surrogate.noise)
        fresh = correction.draw_fresh(cloud, 1.5 * spread, self._asked, self._fresh, self._rng)
        points = cloud.points[fresh.picks]
        outputs = learner.evaluator(points)
        self.true_runs = np.vstack([learner.points, points]), np.append(learner.outputs, outputs)
        if not len(self._levels):
            return errors
        with one_thread():
            # Runs are placed by their outputs, which need not lie where the warp is finite.
            sides = np.append(self._levels, np.inf)[self._places.searchsorted(outputs)]
            latent = np.where(np.isnan(outputs), np.nan, np.nextafter(sides, -np.inf))
            errors, self._surprise = correction.corrected(
                errors, cloud, spread, self._levels, fresh, latent, self._rng
            )
            learner.audit.record(standin, self._asked, points[:2000], outputs[:2000], 0)
        return errors

    def _with_crashes(self, law: Law) -> Law:
        """Puts the doubt about where runs fail into the probability of a failed run."""
        crash_map, cloud = self._standin.crash_map, self._cloud
        if crash_map is None:
            return law
        mapped = float(cloud.weights @ cloud.crashed)
        plausible = cloud.weights @ crash_map.draws(cloud.points, 100, self._rng)
        error = np.sqrt(np.mean(np.log(np.clip(plausible / (mapped or 1.0), 0.05, 20)) ** 2))
        if not crash_map.erratic:
            return replace(law, failed=blurred(law.failed, error))
        # With no border to go by, the plain share of failed runs is the cautious figure.
        share = float(np.isnan(self.true_runs[1]).mean())
        error = np.clip(abs(np.log(share / (law.failed[0] or 1e-3))) / 2, 0.4, 1.5)
        failed = blurred(np.full(len(law.failed), share), error)
        return replace(law, failed=failed, mass=law.mass * (1 - share) / (1 - law.failed[0]))

    def _warnings(self) -> list[str]:
        learner, warnings = self._learner, []
        caution = learner.audit.caution
        upset = any(learner.audit.upsets[-2:]) and not self._fresh
        missed = self._surprise > 4 or self._unfitted > 0.03 or upset
        if missed or (caution > _FAILED_AUDIT and self._typical > 0.05):
            remedy = (
                "Fresh runs have corrected the answer"
                if self._fresh
                else "The interval was widened"
            )
            warnings.append(
                "The audit failed: true runs missed their predictions by more than the surrogate "
                f"expected, so the model has features that it cannot follow. {remedy}, but a "
                "failure region may be missing. Raise the budget."
            )
        elif 0.5 < self._typical < np.inf:
            warnings.append(
                "The surrogate has not converged, so the answer is rough and a failure region may "
                "be missing. Raise the budget; a store keeps the runs made so far."
            )
        outputs = learner.outputs[np.isfinite(learner.outputs)]
        values, counts = np.unique(outputs, return_counts=True)
        if (
            len(values) > 4
            and counts[[0, -1]].max() > 1
            and np.ptp(values) > 1e4 * np.ptp(values[1:-1])
        ):
            code = values[0] if abs(values[0]) > abs(values[-1]) else values[-1]
            warnings.append(
                f"Several runs gave {code:.6g}, far from all other outputs, which no surrogate "
                "can follow. If it is a code for a failed run, return NaN."
            )
        if (crash_map := self._standin.crash_map) is not None and crash_map.erratic:
            warnings.append(
                "The failed runs follow no border that could be learned, so their probability is "
                "only their rough share of the runs. If they fail by chance, set on_failure to "
                '"retry".'
            )
        return warnings

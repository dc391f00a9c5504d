"""The one place where the true model is called."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats, Ints, Mask
from fartail.errors import ModelError, StoreError
from fartail.inputs.space import Space
from fartail.models.model import Finished, Model, Runner
from fartail.runs.dispatch import Dispatcher, Done
from fartail.runs.failures import RETRIES, FailureLog
from fartail.runs.ledger import Ledger
from fartail.runs.progress import Progress

_MOST_VALUES_AT_ONCE = 2_000_000

# Shown a batch's first outputs, as far as all have ended, each time that more come in.
Watch = Callable[[Floats], None]


class PendingRunsError(Exception):
    """Raised in place of new runs by an evaluator without a dispatcher."""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows


@dataclass
class _Batch:
    """`failures` has, by row, the store's id for the run, its call, and its place in that call."""

    rows: Floats
    outputs: Floats
    failures: dict[int, tuple[int, Finished, int]]
    settled: Mask
    watch: Watch | None
    judged: int = 0


class Evaluator:
    """Runs batches of points in the methods' space, and never more than `budget` in all.

    A failed run's output is NaN. Stored runs count against the budget just as new ones do, so a
    resumed study takes exactly the path of an unbroken one.
    """

    def __init__(
        self,
        runner: Runner,
        space: Space,
        budget: int,
        dispatcher: Dispatcher | None,
        ledger: Ledger | None,
        progress: Progress,
        on_failure: str | None,
        workers: int,
        companion: Callable[[Model, Space, int], "Evaluator"],
    ) -> None:
        self._companion = companion
        self.space, self.budget, self.progress, self.workers = space, budget, progress, workers
        self.calls = 0
        self.history: list[tuple[int, float]] = []
        self.failures = FailureLog(on_failure, space, batched=runner.batched)
        self._runner, self._dispatcher, self._ledger = runner, dispatcher, ledger
        self._retries = RETRIES if on_failure == "retry" else 0
        self._chunk = max(1, _MOST_VALUES_AT_ONCE // space.width)
        self._first: tuple[Floats, Floats] | None = None

    @property
    def remaining(self) -> int:
        return self.budget - self.calls

    def __call__(self, points: Floats, watch: Watch | None = None) -> Floats:
        if len(points) > self.remaining:
            raise RuntimeError(f"A method asked for {len(points)} runs with {self.remaining} left.")
        outputs = np.empty(len(points))
        for start in range(0, len(points), self._chunk):
            rows = self.space.values(points[start : start + self._chunk])
            outputs[start : start + self._chunk] = self._evaluate(rows, None if start else watch)
            self._first = self._first or (rows[:7].copy(), outputs[:7].copy())
        if self.failures.count == self.calls > 0 == self.remaining:
            raise self.failures.all_failed()
        return outputs

    def track(self, estimate: float, calls: int | None = None) -> None:
        """Note the running estimate. One of 0 says only that nothing has been found yet."""
        if estimate and np.isfinite(estimate):
            self.history.append((calls or self.calls, float(estimate)))
            self.progress.estimate = estimate

    def companion(self, model: Model, budget: int) -> "Evaluator":
        """An evaluator for another model, with its own count, on the same store and workers."""
        return self._companion(model, self.space, budget)

    def earlier(self, most: int, otherwise: int) -> tuple[Floats, Floats]:
        """The runs that other studies stored, as points and outputs; or `otherwise` of them, if
        there are over `most`. Only a surrogate can use them, since they are no sample of this
        study's inputs. They count as runs."""
        if self._ledger is None or self.space.points is None:
            return np.empty((0, self.space.dimension)), np.empty(0)
        rows, outputs = self._ledger.earlier()
        with np.errstate(all="ignore"):
            points = np.nan_to_num(self.space.points(rows), nan=99, posinf=99, neginf=99)
            # The inputs' laws or constants may have changed since.
            same = np.isclose(
                self.space.values(points), rows, 1e-9, 1e-9 * rows.std(axis=0) if len(rows) else 0
            )
        usable = np.flatnonzero(same.all(axis=1) & (np.abs(points) < 9).all(axis=1))
        if len(usable) > most:
            usable = usable[np.linspace(0, len(usable) - 1, otherwise).astype(int)]
        return points[usable], self._evaluate(rows[usable]) if len(usable) else outputs[:0]

    def review(self) -> list[str]:
        """Warnings about the model. A run that a large budget has left over repeats one point
        alone, which shows up a function that mixes the rows of a batch."""
        warnings = [*self._runner.cautions, *self.failures.warnings(self.calls)]
        if not (
            self._first and self._runner.may_mix_rows and self.remaining and self.budget >= 1000
        ):
            return warnings
        rows, outputs = self._first
        if not np.isfinite(outputs).all():
            return warnings
        # The smallest possible change makes it a run of its own in the store.
        row = rows[:1].copy()
        column = int(np.argmax(rows[0] != rows[-1]))
        row[0, column] = np.nextafter(row[0, column], rows[-1, column])
        again = self._evaluate(row)[0]
        if abs(again - outputs[0]) > 1e-4 * np.ptp(outputs) + 1e-6 * abs(outputs[0]):
            warnings.append(
                f"One point gave {outputs[0]:.6g} in a batch and {again:.6g} alone. The model is "
                "noisy, or it mixes the rows of a batch, as np.max or np.linalg.norm do without an "
                "axis, and then the answer is wrong. ft.Function(f, vectorized=False) is safe."
            )
        return warnings

    def _evaluate(self, rows: Floats, watch: Watch | None = None) -> Floats:
        batch = _Batch(rows, np.full(len(rows), np.nan), {}, np.zeros(len(rows), dtype=bool), watch)
        if self._ledger is not None:
            batch.settled, batch.outputs, failures = self._ledger.look_up(rows)
            batch.failures = {index: (*failure, 0) for index, failure in failures.items()}
            if self._retries:
                batch.settled[list(failures)] = False
            if self._ledger.unreadable:
                self.progress.note(
                    f"{self._ledger.unreadable:,} stored runs are repeated, since output has "
                    'changed and their files were not kept. keep = "all" avoids that.'
                )
                self._ledger.unreadable = 0
            self.progress.reused += int(batch.settled.sum())
        try:
            self._judge(batch)
            # Retries wait for the end of a batch, so a solver that always fails meets a short one.
            for end in (8, len(rows)) if self._retries and not self.calls else (len(rows),):
                for attempt in range(self._retries + 1):
                    if len(wanted := (~batch.settled[:end]).nonzero()[0]):
                        self._run(batch, wanted, final=attempt == self._retries)
        except ModelError:
            if self._ledger is not None:
                unjudged = [
                    run for index, (run, *_) in batch.failures.items() if index >= batch.judged
                ]
                self._ledger.void(self.failures.streak + unjudged)
            raise
        self.calls += len(rows)
        self.progress.ran(self.calls, self.failures.count)
        return batch.outputs

    def _run(self, batch: _Batch, wanted: Ints, *, final: bool) -> None:
        rows = batch.rows if len(wanted) == len(batch.rows) else batch.rows[wanted]
        if self._dispatcher is None:
            raise PendingRunsError(rows)
        stopping = False

        def report(done: Done) -> None:
            nonlocal stopping
            for (part, finished), run in zip(done, self._store(rows, done), strict=True):
                where, good = wanted[part], np.isfinite(finished.outputs)
                batch.outputs[where] = np.where(good, finished.outputs, np.nan)
                batch.settled[where] = good | final
                for index in (~good).nonzero()[0].tolist():
                    batch.failures[int(where[index])] = (run + index, finished, index)
            if not stopping:
                stopping = True  # if judging raises, later reports are only stored
                self._judge(batch)
                stopping = False
                self.progress.ran(
                    self.calls + int(np.count_nonzero(batch.settled)), self.failures.count
                )

        self._dispatcher.run(rows, self.calls + 1 + wanted, report)

    def _store(self, rows: Floats, done: Done) -> list[int]:
        if self._ledger is None or not done:
            return [0] * len(done)
        try:
            return self._ledger.add([(rows[part], finished) for part, finished in done])
        except StoreError as error:
            lost = [
                f"\n  {self.space.describe_row(rows[part[0]], exact=True)}: {finished.outputs[0]!s}"
                for part, finished in done
                if not self._runner.batched
            ]
            raise StoreError(f"{error}{' Not stored:' * bool(lost)}{''.join(lost)}") from None

    def _judge(self, batch: _Batch) -> None:
        """Go through the runs in order, as far as all have ended."""
        waiting = ~batch.settled[batch.judged :]
        end = batch.judged + int(waiting.argmax()) if waiting.any() else len(batch.settled)
        for index in (
            batch.judged + np.isnan(batch.outputs[batch.judged : end]).nonzero()[0]
        ).tolist():
            if index > batch.judged:
                self.failures.success()
            run, finished, place = batch.failures[index]
            batch.judged = index + 1
            self.failures.failure(batch.rows[index], finished, place, run)
        if end > batch.judged:
            self.failures.success()
        batch.judged = end
        if batch.watch is not None:
            batch.watch(batch.outputs[:end])

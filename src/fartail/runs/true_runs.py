"""The one place where the true model is called: from rows of inputs to the question's values."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fartail.arrays import Floats, Ints, Mask
from fartail.errors import ModelError, StoreError
from fartail.inputs.space import Space
from fartail.models.model import Finished, Outputs, Runner
from fartail.runs.dispatch import Dispatcher, Done
from fartail.runs.failures import RETRIES, FailureLog
from fartail.runs.ledger import Ledger
from fartail.runs.notes import Notes
from fartail.runs.progress import Progress
from fartail.runs.response import Response

# Retries wait for the end of a batch, so a solver that always fails meets this short one first.
_FIRST_RETRIED = 8
_NOT_KEPT = (
    "since what was kept of them does not have what the study now reads. For a command, "
    'keep = "all" avoids that.'
)

# Shown a batch's first values, as far as all have ended, each time that more come in.
Watch = Callable[[Floats], None]
# Shown runs as they are settled: their places in the batch, outputs, values, and which are good.
Keep = Callable[[Ints, Outputs, Floats, Mask], None]


class PendingRunsError(Exception):
    """Raised in place of new runs where there is no dispatcher."""

    def __init__(self, rows: Floats) -> None:
        self.rows = rows


@dataclass
class _Batch:
    """`failures` has, by row, the store's id for the run, its call, and its place in that call.
    `count` rows are settled, and the first `judged` of all have been shown to the failure log."""

    rows: Floats
    values: Floats
    failures: dict[int, tuple[int, Finished, int]]
    settled: Mask
    failed: Mask
    watch: Watch | None
    keep: Keep | None
    judged: int = 0
    count: int = 0


class TrueRuns:
    """A failed run's values are NaN. `calls` counts stored runs just as it does new ones."""

    def __init__(
        self,
        runner: Runner,
        space: Space,
        response: Response,
        dispatcher: Dispatcher | None,
        ledger: Ledger | None,
        progress: Progress,
        on_failure: str | None,
    ) -> None:
        self.runner, self.response, self.ledger, self.progress = runner, response, ledger, progress
        self._space, self._dispatcher = space, dispatcher
        self.calls = 0
        self.failures = FailureLog(on_failure, space, batched=runner.batched)
        self._notes = Notes()
        self._retries = RETRIES if on_failure == "retry" else 0

    def run(self, rows: Floats, watch: Watch | None = None, keep: Keep | None = None) -> Floats:
        values = np.full((len(rows), self.response.width), np.nan)
        settled, failed = np.zeros(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
        batch = _Batch(rows, values, {}, settled, failed, watch, keep)
        try:
            if self.ledger is not None:
                self._look_up(batch, self.ledger)
                self._judge(batch)
            first = _FIRST_RETRIED if self._retries and not self.calls else 0
            for end in (first, len(rows)) if first else (len(rows),):
                for attempt in range(self._retries + 1):
                    if len(wanted := (~batch.settled[:end]).nonzero()[0]):
                        self._make(batch, wanted, final=attempt == self._retries)
        except ModelError:
            if self.ledger is not None:
                unjudged = [
                    run for index, (run, *_) in batch.failures.items() if index >= batch.judged
                ]
                self.ledger.void(self.failures.streak + unjudged)
            raise
        self.calls += len(rows)
        self.progress.ran(self.calls, self.failures.count)
        return values

    def usable(self, rows: Floats) -> Mask:
        """Which rows the store can answer."""
        found = np.zeros(len(rows), dtype=bool)
        for where, finished, _ in () if self.ledger is None else self.ledger.look_up(rows):
            found[where] = not self.response.lacks(finished)
        if lost := len(rows) - np.count_nonzero(found):
            self.progress.note(f"{lost:,} stored runs cannot be used, {_NOT_KEPT}")
        if self.ledger is not None:
            self.ledger.unreadable = 0
        return found

    def warnings(self) -> list[str]:
        return [
            *self.runner.cautions,
            *self.failures.warnings(self.calls),
            *self._notes.warnings(self.calls),
            *self.response.warnings(),
        ]

    def _look_up(self, batch: _Batch, ledger: Ledger) -> None:
        for where, finished, run in ledger.look_up(batch.rows):
            if self.response.lacks(finished):
                ledger.unreadable += len(where)
            else:
                self._accept(batch, where, finished, run, final=not self._retries)
        if ledger.unreadable:
            self.progress.note(f"{ledger.unreadable:,} stored runs are repeated, {_NOT_KEPT}")
            ledger.unreadable = 0
        self.progress.reused += batch.count

    def _make(self, batch: _Batch, wanted: Ints, *, final: bool) -> None:
        rows = batch.rows if len(wanted) == len(batch.rows) else batch.rows[wanted]
        if self.ledger is not None:
            self.ledger.require_same_path(rows)
        if self._dispatcher is None:
            raise PendingRunsError(rows)
        # Runs go one at a time until one has shown that the question fits the outputs.
        while not self.response.checked and len(wanted) > 1:
            self._make(batch, wanted[:1], final=final)
            rows, wanted = rows[1:], wanted[1:]
        stopping = False

        def report(done: Done) -> None:
            nonlocal stopping
            for _, finished in done:
                self.response.complete(finished)
            runs = self._store(rows, done)
            if stopping:
                return self._set_aside(batch, wanted, done, runs)
            stopping = True  # if this raises, later reports are only stored
            for (part, finished), run in zip(done, runs, strict=True):
                self._accept(batch, wanted[part], finished, run, final=final)
            self._judge(batch)
            stopping = False
            self.progress.ran(self.calls + batch.count, self.failures.count)

        self._dispatcher.run(rows, self.calls + 1 + wanted, report)

    def _accept(
        self, batch: _Batch, where: Ints, finished: Finished, run: int, *, final: bool
    ) -> None:
        """Without `final`, a failed run stays open for another try."""
        good, at = self.response.good(finished), _as_slice(where)
        batch.values[at] = values = self.response.values(batch.rows[at], finished.outputs, good)
        batch.settled[at] = final or good
        failures = len(good) - int(np.count_nonzero(good))
        batch.count += len(good) - (0 if final else failures)
        if failures or batch.failures:
            batch.failed[at] = ~good
            for index in (~good).nonzero()[0].tolist():
                batch.failures[int(where[index])] = (run + index, finished, index)
        if good[0] and (finished.notes or finished.message):
            self._notes.add(finished)
        if batch.keep is not None:
            some = slice(None) if final else good
            outputs = {name: own[some] for name, own in finished.outputs.items()}
            batch.keep(where[some], outputs, values[some], good[some])

    def _set_aside(self, batch: _Batch, wanted: Ints, done: Done, runs: list[int]) -> None:
        """Failures that come in while a study stops are made again when it resumes."""
        for (part, finished), run in zip(done, runs, strict=True):
            for index in (~finished.good(self.response.needed)).nonzero()[0].tolist():
                batch.failures[int(wanted[part[index]])] = (run + index, finished, index)

    def _store(self, rows: Floats, done: Done) -> list[int]:
        if self.ledger is None or not done:
            return [0] * len(done)
        try:
            return self.ledger.add([(rows[part], finished) for part, finished in done])
        except StoreError as error:
            lost = [
                f"\n  {self._space.describe_row(rows[part[0]], exact=True)}: "
                + ", ".join(f"{name} = {own[0]!s}" for name, own in finished.outputs.items())
                for part, finished in done
                if not self.runner.batched
            ]
            raise StoreError(f"{error}{' Not stored:' * bool(lost)}{''.join(lost)}") from None

    def _judge(self, batch: _Batch) -> None:
        """Go through the runs in order, as far as all have ended."""
        end = batch.count
        if np.count_nonzero(batch.settled[batch.judged : end]) < end - batch.judged:
            end = batch.judged + int(batch.settled[batch.judged :].argmin())
        failed = (
            batch.judged + batch.failed[batch.judged : end].nonzero()[0] if batch.failures else ()
        )
        for index in map(int, failed):
            if index > batch.judged:
                self.failures.success()
            run, finished, place = batch.failures[index]
            batch.judged = index + 1
            self.failures.failure(batch.rows[index], finished, place, run)
        if end > batch.judged:
            self.failures.success()
        batch.judged = end
        if batch.watch is not None:
            batch.watch(batch.values[:end])


def _as_slice(where: Ints) -> Ints | slice:
    """Increasing indices, in a form that is quicker to use if they have no gaps."""
    first, last = int(where[0]), int(where[-1])
    return slice(first, last + 1) if last - first == len(where) - 1 else where

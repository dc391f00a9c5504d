"""Makes queued runs here, on a local pool or on an executor, and reports each call as it ends."""

import functools
import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from fartail.arrays import Floats, Ints
from fartail.errors import FartailError, InputError, ModelError
from fartail.models.model import Finished, Runner

_MOST_VALUES_A_CALL = 2_000_000
# A small first call finds a broken model before many runs are spent on it.
_FIRST_CALL = 7
_MOST_QUEUED = 1000
_MOST_LOSSES = 3

Owner = TypeVar("Owner")


@dataclass(slots=True)
class Call(Generic[Owner]):
    """Runs that go to the model together. `places` say which of its `owner`'s they are, and
    `number` is the first one's in the study."""

    owner: Owner
    places: Ints
    rows: Floats
    number: int
    losses: int = 0


Done = list[tuple[Call[Owner], Finished]]


class Dispatcher(Generic[Owner]):
    """With `longest_call`, slow vectorised functions get smaller batches, so that a kill loses
    about that many seconds at most. `unfinished` counts the runs that are yet to be reported."""

    def __init__(
        self,
        runner: Runner,
        workers: int,
        executor: Any,
        place: Path | None,
        longest_call: float | None,
    ) -> None:
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError(f"executor must be a concurrent.futures executor, not {executor!r}.")
        threads = isinstance(executor, futures.ThreadPoolExecutor) or (
            executor is None and runner.waits
        )
        if executor is None or threads:
            runner.require_local()
        self._runner, self._workers, self._pool, self._own = (
            runner,
            workers,
            executor,
            executor is None,
        )
        self.serial = executor is None and workers == 1
        self._place = place if self._own or threads else None
        self._task: Runner | bytes = runner if threads or self.serial else _packed(runner)
        self._longest_call = longest_call
        self._seconds_a_run: float | None = None
        self._values_a_run = 0
        self.unfinished = 0
        # Calls are cut only as they leave, since their size follows from those that have ended.
        self._fresh = deque[Iterator[Call[Owner]]]()
        self._again = deque[Call[Owner]]()
        self._flying: dict[futures.Future[Finished], Call[Owner]] = {}

    def add(self, owner: Owner, places: Ints, rows: Floats, first: int) -> None:
        """Queue these runs. `first` is the number of the run at place 0."""
        self.unfinished += len(rows)
        self._fresh.append(self._calls(owner, places, rows, first))

    def feed(self) -> None:
        """A local pool is given a new run only once the last has been reported, and so stored."""
        if self.serial:
            return
        room = self._workers if self._own else _MOST_QUEUED
        # A crash breaks a local pool for all its runs, so suspects go again one at a time.
        if self._own and (self._again or any(call.losses for call in self._flying.values())):
            room = 1
        while len(self._flying) < room and (call := self._next()) is not None:
            self._flying[self._submit(call.rows, call.number)] = call

    def receive(self, report: Callable[[Done[Owner]], None], *, wait: bool) -> None:
        """Report the calls that have ended. With `wait`, at least one ends first."""
        if not self.serial:
            if wait or self._flying:
                self._receive_from_pool(report, None if wait else 0)
        elif wait:
            call = self._next()
            assert call is not None
            self._report(
                report, [(call, execute(self._runner, call.rows, call.number, self._place))]
            )

    def stop(self, report: Callable[[Done[Owner]], None], *, patient: bool) -> None:
        """Drop the queue. Report the calls that have ended; if `patient`, all that have begun."""
        flying, self._flying, self.unfinished = self._flying, {}, 0
        self._fresh.clear()
        self._again.clear()
        try:
            if patient:
                futures.wait([future for future in flying if not future.cancel()])
        finally:
            good = [f for f in flying if f.done() and not f.cancelled() and not f.exception()]
            for future in flying:
                future.cancel()
            report([(flying[future], future.result()) for future in good])

    def close(self) -> None:
        self._runner.cancel()
        self._drop_pool()

    def _next(self) -> Call[Owner] | None:
        if self._again:
            return self._again.popleft()
        while self._fresh:
            if (call := next(self._fresh[0], None)) is not None:
                return call
            self._fresh.popleft()
        return None

    def _calls(self, owner: Owner, places: Ints, rows: Floats, first: int) -> Iterator[Call[Owner]]:
        done, (count, width) = 0, rows.shape
        while done < count:
            most = _MOST_VALUES_A_CALL // max(width, self._values_a_run)
            size = max(1, most) if self._runner.batched else 1
            if not self.serial:
                size = min(size, -(-count // (self._workers if self._workers > 1 else 16)))
            if self._seconds_a_run is None:
                # A square batch would hide a model that mistakes rows for columns.
                size = min(size, _FIRST_CALL + (width == _FIRST_CALL))
            elif self._longest_call:
                size = min(size, max(1, int(self._longest_call / (self._seconds_a_run + 1e-9))))
            part = slice(done, done := done + size)
            yield Call(owner, places[part], rows[part], first + int(places[part.start]))

    def _report(self, report: Callable[[Done[Owner]], None], done: Done[Owner]) -> None:
        finished = done[0][1]
        self._seconds_a_run = finished.seconds / finished.count
        if self._runner.batched:
            self._values_a_run = sum(v.size for v in finished.outputs.values()) // finished.count
        for call, _ in done:
            self.unfinished -= len(call.rows)
        report(done)

    def _receive_from_pool(
        self, report: Callable[[Done[Owner]], None], timeout: int | None
    ) -> None:
        flying = self._flying
        assert flying
        ended = futures.wait(flying, timeout, futures.FIRST_COMPLETED).done
        errors = {f: futures.CancelledError() if f.cancelled() else f.exception() for f in ended}
        if done := [(flying.pop(f), f.result()) for f in ended if errors[f] is None]:
            self._report(report, done)
        for future, error in errors.items():
            if error is not None:
                call = flying.pop(future)
                call.losses += 1
                if crash := self._after_loss(error, call.losses, len(call.rows)):
                    self.unfinished -= 1
                    report([(call, crash)])
                else:
                    self._again.append(call)

    def _after_loss(self, error: BaseException, losses: int, size: int) -> Finished | None:
        """None to run it again. A run that keeps killing a worker of ours by itself has failed."""
        if isinstance(error, FartailError):
            raise error
        if isinstance(error, futures.BrokenExecutor) and self._own:
            self._drop_pool()
            if losses >= _MOST_LOSSES and size == 1:
                return Finished.failure(f"The run ended its worker process {losses} times.")
        if losses >= _MOST_LOSSES:
            raise ModelError(
                f"A run was lost {losses} times: {type(error).__name__}: {error}. Check that the "
                "workers stay up, and have fartail and the model's packages installed."
            ) from error
        return None

    def _submit(self, rows: Floats, number: int) -> "futures.Future[Finished]":
        if self._pool is None:
            if self._runner.waits:
                self._pool = futures.ThreadPoolExecutor(self._workers)
            else:
                import loky

                self._pool = loky.ProcessPoolExecutor(self._workers)
        try:
            future: futures.Future[Finished] = self._pool.submit(
                execute, self._task, rows, number, self._place
            )
        except RuntimeError as error:
            if not self._own:
                raise ModelError(f"The executor takes no more runs: {error}") from error
            future = futures.Future()
            future.set_exception(error)
        return future

    def _drop_pool(self) -> None:
        if self._own and self._pool is not None:
            self._pool.shutdown(**({} if self._runner.waits else {"kill_workers": True}))
            self._pool = None


def execute(task: Runner | bytes, rows: Floats, number: int, place: Path | None) -> Finished:
    runner = _unpacked(task) if isinstance(task, bytes) else task
    started = time.perf_counter()
    finished = runner.run(rows, number, place)
    finished.seconds = time.perf_counter() - started
    return finished


def _packed(runner: Runner) -> bytes:
    """By value, so that lambdas and notebook functions reach any executor's processes."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(runner))
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to other processes: {error}. Open files and connections "
            "inside the function, or use executor=ThreadPoolExecutor()."
        ) from error


@functools.lru_cache(maxsize=2)
def _unpacked(task: bytes) -> Runner:
    runner: Runner = pickle.loads(task)
    return runner

"""Runs a batch here, on a local pool or on an executor, and reports each call as it ends."""

import functools
import pickle
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

import numpy as np

from fartail.arrays import Floats, Ints
from fartail.errors import FartailError, InputError, ModelError
from fartail.models.model import Finished, Runner

_MOST_VALUES_A_CALL = 2_000_000
# A small first call finds a broken model before many runs are spent on it.
_FIRST_CALL = 7
_MOST_QUEUED = 1000
_MOST_LOSSES = 3

Done = list[tuple[Ints, Finished]]


class Dispatcher:
    """With `longest_call`, slow vectorised functions get smaller batches, so that a kill loses
    about that many seconds at most."""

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
        self._serial = executor is None and workers == 1
        self._place = place if self._own or threads else None
        self._task: Runner | bytes = runner if threads or self._serial else _packed(runner)
        self._longest_call = longest_call
        self._seconds_a_run: float | None = None
        self._values_a_run = 0

    def run(self, rows: Floats, numbers: Ints, report: Callable[[Done], None]) -> None:
        """`report` gets the indices and the outcome of the calls that have just ended."""
        if not self._serial:
            return self._in_parallel(rows, numbers, report)
        for part in self._parts(rows):
            finished = execute(
                self._runner, rows[part[0] : part[-1] + 1], numbers[part[0]], self._place
            )
            self._measure(finished)
            report([(part, finished)])

    def close(self) -> None:
        self._runner.cancel()
        self._drop_pool()

    def _measure(self, finished: Finished) -> None:
        self._seconds_a_run = finished.seconds / finished.count
        if self._runner.batched:
            self._values_a_run = sum(v.size for v in finished.outputs.values()) // finished.count

    def _parts(self, rows: Floats) -> Iterator[Ints]:
        done, (count, width) = 0, rows.shape
        while done < count:
            most = _MOST_VALUES_A_CALL // max(width, self._values_a_run)
            size = max(1, most) if self._runner.batched else 1
            if not self._serial:
                size = min(size, -(-count // (self._workers if self._workers > 1 else 16)))
            if self._seconds_a_run is None:
                # A square batch would hide a model that mistakes rows for columns.
                size = min(size, _FIRST_CALL + (width == _FIRST_CALL))
            elif self._longest_call:
                size = min(size, max(1, int(self._longest_call / (self._seconds_a_run + 1e-9))))
            yield np.arange(done, done := min(count, done + size))

    def _in_parallel(self, rows: Floats, numbers: Ints, report: Callable[[Done], None]) -> None:
        """A local pool is given a new run only once the last has been reported, and so stored."""
        fresh, again = self._parts(rows), deque[Ints]()
        flying: dict[futures.Future[Finished], Ints] = {}
        losses = Counter[int]()
        room = self._workers if self._own else _MOST_QUEUED
        try:
            while True:
                # A crash breaks a local pool for all its runs, so suspects go again one at a time.
                alone = self._own and bool(again or any(losses[p[0]] for p in flying.values()))
                while len(flying) < (1 if alone else room):
                    if (part := again.popleft() if again else next(fresh, None)) is None:
                        break
                    flying[self._submit(rows[part], numbers[part[0]])] = part
                if not flying:
                    return
                ended = futures.wait(flying, return_when=futures.FIRST_COMPLETED).done
                errors = {
                    f: futures.CancelledError() if f.cancelled() else f.exception() for f in ended
                }
                done = [(flying.pop(f), f.result()) for f in ended if errors[f] is None]
                if done:
                    self._measure(done[0][1])
                    report(done)
                for future, error in errors.items():
                    if error is not None:
                        part = flying.pop(future)
                        losses[part[0]] += 1
                        if crash := self._after_loss(error, losses[part[0]], len(part)):
                            report([(part, crash)])
                        else:
                            again.append(part)
        except BaseException as error:
            # Runs that are under way are worth finishing, unless the user has said to stop.
            patient = isinstance(error, ModelError)
            try:
                if patient:
                    futures.wait([future for future in flying if not future.cancel()])
            finally:
                good = [f for f in flying if f.done() and not f.cancelled() and not f.exception()]
                for future in flying:
                    future.cancel()
                report([(flying[future], future.result()) for future in good])
            raise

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
                execute, self._task, rows, int(number), self._place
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

"""Opens the store and the workers for one study, and closes them whatever happens."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fartail.errors import InputError
from fartail.inputs.space import Space, labels
from fartail.models.drawn import bind
from fartail.models.model import Model, Runner
from fartail.runs import store
from fartail.runs.dispatch import Dispatcher
from fartail.runs.evaluator import Evaluator
from fartail.runs.failures import POLICIES
from fartail.runs.ledger import Ledger
from fartail.runs.progress import Progress
from fartail.validation import one_of, some_seed, whole

# Passed as the executor, it stops a study at the first runs that are not in the store.
NO_RUNS = object()


@dataclass(frozen=True)
class RunSettings:
    seed: int | None
    store: str | os.PathLike[str] | None
    workers: int
    executor: Any
    on_failure: str | None
    progress: bool | None


def run_folders(path: Path) -> Path:
    return path.absolute().with_name(f"{path.stem}-runs")


@contextmanager
def evaluating(
    model: Model, space: Space, budget: int, settings: RunSettings, question: str
) -> Iterator[tuple[Evaluator, int]]:
    """The evaluator and the seed. `question` tells this study from others in the store."""
    workers, seed = whole("workers", settings.workers), some_seed(settings.seed)
    if settings.on_failure is not None:
        one_of("choice of on_failure", settings.on_failure, POLICIES)
    if not isinstance(settings.store, str | os.PathLike | None):
        raise InputError(f"store must be the path of a file, not {settings.store!r}.")
    path = None if settings.store is None else Path(settings.store).absolute()
    if path is not None and path.is_dir():
        path /= "runs.sqlite"
    runner = bind(model, space)

    with ExitStack() as stack:
        progress = stack.enter_context(closing(Progress(budget, settings.progress)))
        connection = None

        def equipped(runner: Runner, name: str) -> tuple[Dispatcher | None, Ledger | None]:
            nonlocal connection
            dispatcher = ledger = None
            if settings.executor is not NO_RUNS:
                place, longest = path and run_folders(path), 2.0 if path else None
                dispatcher = Dispatcher(runner, workers, settings.executor, place, longest)
            if path is not None:
                connection = connection or stack.enter_context(store.writing(path))
                ledger = Ledger(connection, path, runner, name, labels(space.columns))
                stack.callback(ledger.commit, watch=True)
            if dispatcher is not None:
                stack.callback(dispatcher.close)
            return dispatcher, ledger

        def companion(other: Model, where: Space, runs: int) -> Evaluator:
            if settings.executor is NO_RUNS:
                raise InputError(
                    "With cheap models, points cannot be exported and imported. To run the solvers "
                    'by other means, use "fartail multifidelity" on their tables.'
                )
            bound = bind(other, where)
            own = Progress(runs, settings.progress, "cheap runs")
            stack.callback(own.close)
            dispatcher, ledger = equipped(bound, str(other))
            return Evaluator(bound, where, runs, dispatcher, ledger, own, *shared)

        shared = settings.on_failure, workers, companion
        dispatcher, ledger = equipped(runner, str(model))
        for caution in runner.cautions:
            progress.note(f"Warning: {caution}")
        if ledger is not None:
            seed = ledger.begin(question, None if settings.seed is None else seed, seed, budget)
            if ledger.changed:
                progress.note(
                    f"The model differs from the one in {ledger.path.name} ({ledger.changed}), so "
                    "those runs are kept but not used."
                )
        yield Evaluator(runner, space, budget, dispatcher, ledger, progress, *shared), seed
        if ledger is not None:
            ledger.finish()

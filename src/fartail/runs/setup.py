"""Opens the store and the workers for one study, and closes them whatever happens."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fartail.errors import InputError
from fartail.inputs.space import Space, labels
from fartail.models.model import Model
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
    runner = model._bind(space.columns)

    with ExitStack() as stack:
        progress = stack.enter_context(closing(Progress(budget, settings.progress)))
        dispatcher = ledger = None
        if settings.executor is not NO_RUNS:
            place = path and run_folders(path)
            dispatcher = Dispatcher(
                runner, workers, settings.executor, place, 2.0 if path else None
            )
        if path is not None:
            ledger = Ledger(
                stack.enter_context(store.writing(path)),
                path,
                runner,
                str(model),
                labels(space.columns),
            )
            stack.callback(ledger.commit, watch=True)
            seed = ledger.begin(question, None if settings.seed is None else seed, seed, budget)
            if ledger.changed:
                progress.note(
                    f"The model differs from the one in {path.name} ({ledger.changed}), so those "
                    "runs are kept but not used."
                )
        if dispatcher is not None:
            stack.callback(dispatcher.close)
        yield (
            Evaluator(
                runner,
                space,
                budget,
                dispatcher=dispatcher,
                ledger=ledger,
                progress=progress,
                on_failure=settings.on_failure,
                workers=workers,
            ),
            seed,
        )
        if ledger is not None:
            ledger.finish()

"""`fartail check`: one run, shown in full, before a study spends many."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fartail.errors import ModelError
from fartail.inputs.density import Density
from fartail.inputs.joint import Inputs
from fartail.inputs.space import Space, as_space
from fartail.methods.multifidelity.method import MultiFidelity
from fartail.models.command.runner import CommandRunner
from fartail.models.drawn import bind
from fartail.models.model import Model
from fartail.models.reading.reading import decoded
from fartail.runs.dispatch import execute
from fartail.study.places import at, folder_of
from fartail.study.status import duration
from fartail.study.study import Study, read_study

_MOST_LINES = 60


def check_study(path: Path) -> Iterator[str]:
    study = read_study(path)
    space = as_space(study.inputs)
    with at(path):
        method = study.checked_method()
    yield f"{path} is valid. The method will be {method!r}."
    if isinstance(study.inputs, Inputs):
        for name, variable in study.inputs._uncertain().items():
            if variable._plausible(1, np.random.default_rng(0)):
                yield f"{name}: {variable!r}"
        yield from (f"Warning: {caution}" for caution in study.inputs._cautions())
    yield from _one_run(study, study.model, space, int(study.settings.budget))
    if isinstance(method, MultiFidelity):
        for model in method.cheap:
            yield f"\nThe cheap model, {model}"
            yield from _one_run(study, model, space, method.cheap_budget)


def _one_run(study: Study, model: Model, space: Space, budget: int) -> Iterator[str]:
    with at(study.path):
        runner = bind(model, space)
        runner.require_local()
    if isinstance(study.inputs, Density):
        rows = np.median(study.inputs._start, axis=0, keepdims=True)
    else:
        rows = space.values(np.zeros((1, space.dimension)))
    yield from (f"Warning: {caution}" for caution in runner.cautions)
    where = "one draw" if space.opaque else "the median inputs"
    yield f"One run at {where}: {space.describe_row(rows[0])}"
    if isinstance(runner, CommandRunner):
        runner.keep = "all"
        for name, file in runner.deck(rows[0], 0).items():
            template = runner.template_text(name)
            yield f"--- {name} ---\n{_excerpt(decoded(file.content), template)}"

    finished = execute(runner, rows, 0, folder_of(study.path) / "check")
    if finished.folder:
        yield f"The run's files are in {finished.folder}"
    if not np.isfinite(finished.outputs[0]):
        log = textwrap.indent(finished.log[-2000:], "  ")
        raise ModelError(f"The run failed: {finished.reason(0)}\n{log}".rstrip())
    yield f"Output: {finished.outputs[0]:.12g}, in {duration(finished.seconds)}"
    total = duration(finished.seconds * -(-budget // study.workers))
    each = (
        "at most, since the model takes batches"
        if runner.batched
        else f"on {study.workers} at a time"
    )
    yield f"{budget:,} runs will take about {total}, {each}."


def _excerpt(filled: str, template: str) -> str:
    """A long deck is cut down to the lines that were filled in."""
    lines = filled.splitlines()
    if len(lines) <= _MOST_LINES:
        return "\n".join(lines)
    before = template.splitlines() + [""] * len(lines)
    changed = [f"{i + 1:>6}: {line}" for i, line in enumerate(lines) if line != before[i]]
    return "\n".join(changed[:_MOST_LINES])

"""A study file, read and checked, and the running of it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fartail import questions
from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.files import read_text
from fartail.inputs.density import Density
from fartail.inputs.joint import Inputs
from fartail.inputs.sampler import Sampler
from fartail.inputs.space import as_space
from fartail.methods.choice import settle_method
from fartail.methods.method import Method, Question
from fartail.models.model import Model
from fartail.results.event import Event
from fartail.results.result import Result
from fartail.runs.evaluator import PendingRunsError
from fartail.runs.failures import POLICIES
from fartail.runs.setup import NO_RUNS
from fartail.study import schema, syntax
from fartail.study.cluster import check_cluster, cluster_executor
from fartail.study.inputs import read_inputs
from fartail.study.methods import read_method
from fartail.study.models import read_model
from fartail.study.places import at, folder_of, store_of, write_outputs
from fartail.validation import one_of, whole

_LIMITS = {"below", "above"}


@dataclass(frozen=True)
class Study:
    path: Path
    inputs: Inputs | Density | Sampler
    model: Model
    question: dict[str, Any]
    method: Method | None
    settings: schema.Run
    workers: int
    cluster: dict[str, Any] | None

    def run(self, *, progress: bool) -> Result:
        with at(self.path), cluster_executor(self.cluster) as executor:
            result = self._ask(executor, progress=progress)
        write_outputs(result, folder_of(self.path))
        return result

    def checked_method(self) -> Method:
        if self.question.keys() & _LIMITS:
            question = Question(Event(self.question.get("below"), self.question.get("above")))
        else:
            question = questions.whole_law(**self.question)
        budget = whole("budget", self.settings.budget)
        return settle_method(question, as_space(self.inputs), budget, self.method)[0]

    def pending(self) -> Floats:
        """The inputs of the next runs that the study needs. Later ones may depend on those."""
        try:
            with at(self.path):
                self._ask(NO_RUNS, progress=False)
        except PendingRunsError as stop:
            return stop.rows
        return np.empty((0, as_space(self.inputs).width))

    def _ask(self, executor: Any, *, progress: bool) -> Result:
        ask: Any = (
            questions.probability if self.question.keys() & _LIMITS else questions.distribution
        )
        result: Result = ask(
            self.model,
            self.inputs,
            budget=self.settings.budget,
            method=self.method,
            seed=self.settings.seed,
            store=store_of(self.path),
            workers=self.workers,
            executor=executor,
            on_failure=self.settings.on_failure,
            progress=progress,
            **self.question,
        )
        return result


def read_study(path: Path) -> Study:
    with at(path):
        file = schema.validate(syntax.parse(read_text(path, syntax.MOST_BYTES)))
        inputs = read_inputs(file, path.parent)
        with at("question"):
            question = _question(file.question)
        with at("cheap"):
            cheap = [read_model(section, path.parent) for section in file.cheap or ()]
        with at("run.method"):
            method = read_method(file.run.method, cheap)
        with at("run"):
            workers = _workers(file)
            if file.run.on_failure is not None:
                one_of("choice of on_failure", file.run.on_failure, POLICIES)
        with at("cluster"):
            check_cluster(file.cluster)
        model = read_model(file.model, path.parent)
        return Study(path, inputs, model, question, method, file.run, workers, file.cluster)


def _workers(file: schema.StudyFile) -> int:
    run, each = file.run, file.model.cores or 1
    if run.cores is None:
        return run.workers or (file.cluster or {}).get("jobs", 1)
    if run.workers is not None or run.cores < each:
        raise InputError(
            f"cores takes the place of workers, and must be at least the model's {each}."
        )
    return run.cores // each


def _question(section: schema.QuestionSection) -> dict[str, Any]:
    given = section.model_dump(exclude_none=True)
    if len(given) > 1 and given.keys() != _LIMITS:
        raise InputError(f"Give only one of {' and '.join(given)}.")
    if bins := section.bins:
        if bins.lower >= bins.upper:
            raise InputError("bins.lower must be less than bins.upper.")
        return {"edges": np.linspace(bins.lower, bins.upper, bins.count + 1)}
    return given

"""A study file, read and checked, and the running of it."""

import tomllib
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
from fartail.methods.active.method import ActiveLearning
from fartail.methods.approximation.method import FORM, SORM
from fartail.methods.choice import settle_method
from fartail.methods.importance.method import ImportanceSampling
from fartail.methods.method import Method, Question
from fartail.methods.monte_carlo import MonteCarlo
from fartail.methods.multicanonical.method import Multicanonical
from fartail.methods.multicanonical.refinement import LocalGP
from fartail.methods.multifidelity.method import MultiFidelity
from fartail.methods.subset.method import Subset
from fartail.models.model import Model
from fartail.results.event import Event
from fartail.results.result import Result
from fartail.runs.evaluator import PendingRunsError
from fartail.runs.failures import POLICIES
from fartail.runs.setup import NO_RUNS
from fartail.study import schema
from fartail.study.cluster import check_cluster, cluster_executor
from fartail.study.inputs import read_inputs
from fartail.study.models import read_model
from fartail.study.places import at, construct, folder_of, store_of, write_outputs
from fartail.validation import one_of, whole

MOST_BYTES = 1_000_000
_METHODS: dict[str, Any] = {
    "active_learning": ActiveLearning,
    "monte_carlo": MonteCarlo,
    "multicanonical": Multicanonical,
    "multi_fidelity": MultiFidelity,
    "subset": Subset,
    "form": FORM,
    "sorm": SORM,
    "importance_sampling": ImportanceSampling,
}
_LIMITS = {"below", "above"}
_SURROGATES: dict[str, Any] = {"local_gp": LocalGP}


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
        file = schema.validate(_parse(read_text(path, MOST_BYTES)))
        inputs = read_inputs(file, path.parent)
        with at("question"):
            question = _question(file.question)
        with at("cheap"):
            cheap = [read_model(section, path.parent) for section in file.cheap or ()]
        with at("run.method"):
            method = _method(file.run.method, cheap)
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


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("is nested too deeply.") from None
    except ValueError as error:
        hint = ""
        if any(mark in text for mark in "\u201c\u201d\u2018\u2019\u00a0"):
            hint = " It has typographic quotes or no-break spaces: replace them with plain ones."
        elif "'\\'" in str(error):
            hint = " Put text with backslashes in single quotes."
        raise InputError(f"is not valid TOML: {error}.{hint}") from None


def _question(section: schema.QuestionSection) -> dict[str, Any]:
    given = section.model_dump(exclude_none=True)
    if len(given) > 1 and given.keys() != _LIMITS:
        raise InputError(f"Give only one of {' and '.join(given)}.")
    if bins := section.bins:
        if bins.lower >= bins.upper:
            raise InputError("bins.lower must be less than bins.upper.")
        return {"edges": np.linspace(bins.lower, bins.upper, bins.count + 1)}
    return given


def _method(entry: Any, cheap: list[Model]) -> Any:
    if not cheap:
        if "multi_fidelity" in (entry, isinstance(entry, dict) and entry.get("name")):
            raise InputError("multi_fidelity needs a [[cheap]] section for each cheap model.")
        return None if entry is None else _named(entry, "method", _METHODS)
    settings = dict(entry) if isinstance(entry, dict) else {"name": entry or "multi_fidelity"}
    if settings.setdefault("name", "multi_fidelity") != "multi_fidelity" or "cheap" in settings:
        raise InputError(
            'With [[cheap]] sections, the method is "multi_fidelity", and takes those.'
        )
    return _named({**settings, "cheap": cheap}, "method", _METHODS)


def _named(entry: Any, what: str, kinds: dict[str, Any]) -> Any:
    """A name alone, or a table of settings with a `name`."""
    settings = dict(entry) if isinstance(entry, dict) else {"name": entry}
    if "name" not in settings and len(kinds) > 1:
        raise InputError(f'The table needs a "name", one of: {", ".join(kinds)}.')
    name = one_of(what, str(settings.pop("name", next(iter(kinds)))).lower(), kinds)
    if "surrogate" in settings:
        settings["surrogate"] = _named(settings["surrogate"], "surrogate", _SURROGATES)
    return construct(kinds[name], name, settings)

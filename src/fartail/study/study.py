"""A study file, read and checked, and the running of it."""

import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fartail import questions
from fartail.errors import InputError
from fartail.files import read_text
from fartail.inputs.density import Density
from fartail.inputs.joint import Inputs
from fartail.methods.importance.method import ImportanceSampling
from fartail.methods.method import Method
from fartail.methods.monte_carlo import MonteCarlo
from fartail.methods.multicanonical.method import Multicanonical
from fartail.methods.multicanonical.refinement import LocalGP
from fartail.methods.subset.method import Subset
from fartail.models.model import Model
from fartail.results.result import Result
from fartail.study import schema
from fartail.study.inputs import read_inputs
from fartail.study.models import read_model
from fartail.study.places import at, construct
from fartail.validation import one_of

MOST_BYTES = 1_000_000
_METHODS: dict[str, Any] = {
    "monte_carlo": MonteCarlo,
    "multicanonical": Multicanonical,
    "subset": Subset,
    "importance_sampling": ImportanceSampling,
}
_LIMITS = {"below", "above"}
_SURROGATES: dict[str, Any] = {"local_gp": LocalGP}


@dataclass(frozen=True)
class Study:
    path: Path
    inputs: Inputs | Density
    model: Model
    question: dict[str, Any]
    method: Method | None
    settings: schema.Run

    @property
    def folder(self) -> Path:
        """Where the study's files go."""
        return self.path.with_suffix(".fartail")

    def run(self, *, progress: bool) -> Result:
        self._require_writable()
        ask: Any = (
            questions.probability if self.question.keys() & _LIMITS else questions.distribution
        )
        with at(self.path):
            result: Result = ask(
                self.model,
                self.inputs,
                budget=self.settings.budget,
                method=self.method,
                seed=self.settings.seed,
                progress=progress,
                **self.question,
            )
        result.save(self.folder / "result.npz")
        result.plot(self.folder / "plot.png")
        result.report(self.folder / "report.html")
        return result

    def _require_writable(self) -> None:
        try:
            self.folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise InputError(
                f"{self.folder}: cannot be written: {error.strerror}. Move the study to a folder "
                "that can."
            ) from error


def read_study(path: Path) -> Study:
    with at(path):
        file = schema.validate(_parse(read_text(path, MOST_BYTES)))
        inputs = read_inputs(file, path.parent)
        with at("question"):
            question = _question(file.question)
        with at("run.method"):
            method = (
                None if file.run.method is None else _named(file.run.method, "method", _METHODS)
            )
        return Study(path, inputs, read_model(file.model, path.parent), question, method, file.run)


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


def _named(entry: Any, what: str, kinds: dict[str, Any]) -> Any:
    """A name alone, or a table of settings with a `name`."""
    settings = dict(entry) if isinstance(entry, dict) else {"name": entry}
    if "name" not in settings and len(kinds) > 1:
        raise InputError(f'The table needs a "name", one of: {", ".join(kinds)}.')
    name = one_of(what, settings.pop("name", next(iter(kinds))), kinds)
    if "surrogate" in settings:
        settings["surrogate"] = _named(settings["surrogate"], "surrogate", _SURROGATES)
    return construct(kinds[name], name, settings)

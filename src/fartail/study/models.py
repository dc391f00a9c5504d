"""The [model] section."""

import importlib.util
import sys
from pathlib import Path
from typing import Any

from fartail.errors import InputError
from fartail.models.expression import Expression
from fartail.models.function import Function
from fartail.models.model import Model
from fartail.study.places import at
from fartail.study.schema import ModelSection
from fartail.validation import suggest


def read_model(section: ModelSection, folder: Path) -> Model:
    if (section.expression is None) == (section.python is None):
        raise InputError("model: Give one of expression and python.")
    if section.python is not None:
        with at("model.python"):
            return Function(load_function(section.python, folder), section.vectorized is not False)
    if section.vectorized is not None:
        raise InputError("model: vectorized applies only to a python model. Remove it.")
    with at("model.expression"):
        return Expression(section.expression or "")


def load_function(reference: str, folder: Path) -> Any:
    file, _, name = reference.rpartition(":")
    path = (folder / file.replace("\\", "/")).resolve()
    spec = importlib.util.spec_from_file_location(f"_fartail_model_{path.stem}", path)
    if not file or spec is None or spec.loader is None:
        raise InputError(f'Write "file.py:function", not "{reference}".')
    if not path.is_file():
        raise InputError(f"{path} does not exist. Paths are relative to the study file.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))  # as when the file is run as a script
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} failed to load: {type(error).__name__}: {error}.") from error
    if not hasattr(module, name):
        functions = [n for n, value in vars(module).items() if callable(value) and n[0] != "_"]
        raise InputError(f'{file} has no "{name}". {suggest(name, functions)}')
    return getattr(module, name)

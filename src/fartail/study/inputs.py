"""The [inputs], [correlation], [density] and [sampler] sections."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from fartail.errors import InputError, at
from fartail.formulas.formula import Formula
from fartail.inputs.density import Density
from fartail.inputs.families import FAMILIES, Truncated
from fartail.inputs.fields import RandomField
from fartail.inputs.joint import Inputs
from fartail.inputs.marginal import as_marginal
from fartail.inputs.processes import RandomProcess
from fartail.inputs.sampler import Sampler
from fartail.study.models import load_function
from fartail.study.places import construct
from fartail.study.schema import Correlation, StudyFile
from fartail.study.tables import read_table
from fartail.validation import number, one_of, suggest

EXPANSIONS: dict[str, Callable[..., Any]] = {"field": RandomField, "process": RandomProcess}


def read_inputs(file: StudyFile, folder: Path) -> Inputs | Density | Sampler:
    correlation = file.correlation
    if file.sampler is not None:
        if file.inputs is not None or correlation is not None or file.density is not None:
            raise InputError("[sampler] takes the place of the other inputs. Remove them.")
        with at("sampler"):
            return Sampler(load_function(file.sampler.python, folder))
    if file.density is not None:
        if file.inputs is not None or correlation is not None:
            raise InputError(
                "[density] takes the place of [inputs] and [correlation]. Remove them."
            )
        with at("density"):
            settings = file.density.model_dump(exclude_none=True)
            return Density(load_function(settings.pop("python"), folder), **settings)
    if file.inputs is None:
        raise InputError("The [inputs] section is missing. Add it.")
    variables = {}
    for name, entry in file.inputs.items():
        with at(f"inputs.{name}"):
            variables[name] = _variable(entry, folder)
    if correlation is None:
        with at("inputs"):
            return Inputs(variables)
    with at("correlation"):
        return Inputs(
            variables, correlation=_coefficients(correlation), correlation_kind=correlation.kind
        )


def _variable(entry: Any, folder: Path) -> Any:
    if isinstance(entry, str):
        return Formula(entry)
    if not isinstance(entry, dict):
        return number("A constant", entry)
    settings = dict(entry)
    if not isinstance(unit := settings.pop("unit", ""), str):
        raise InputError(f'unit is a label in text, as "kN", not {unit!r}.')
    if "distribution" not in settings and "data" not in settings:
        raise InputError(
            '"distribution" is missing. Write { distribution = "normal", mean = 5, std = 1 }, '
            '{ data = "tests.csv", column = "yield" }, a plain number for a constant, or a '
            "formula in text."
        )
    if "data" in settings:
        limits = settings.pop("truncate", None)
        return _truncated(construct(_fitter(folder), "a fit", settings), limits)
    name = str(settings.pop("distribution")).lower()
    if name in EXPANSIONS:
        if "marginal" in settings:
            with at("marginal"):
                settings["marginal"] = _variable(settings["marginal"], folder)
        if isinstance(settings.get("spectrum"), str):
            (formula := Formula(settings["spectrum"])).require_names(["omega"])
            settings["spectrum"] = lambda omega: formula.evaluate({"omega": omega}, len(omega))
        return construct(EXPANSIONS[name], f"a {name}", settings)
    limits = settings.pop("truncate", None)
    if name.startswith("scipy."):
        return _truncated(_scipy(name.removeprefix("scipy."), settings), limits)
    family = FAMILIES[one_of("distribution", name, [*FAMILIES, *EXPANSIONS, "scipy.NAME"])]
    return _truncated(family(**settings), limits)


def _truncated(marginal: Any, limits: Any) -> Any:
    if limits is None:
        return marginal
    if not isinstance(limits, dict) or not set(limits) <= {"lower", "upper"}:
        raise InputError("truncate takes lower, upper or both, as truncate = { lower = 0 }.")
    return Truncated(marginal, **limits)


def _fitter(folder: Path) -> Callable[..., Any]:
    def fitted(data: Any, column: Any, families: Any = None) -> Any:
        from fartail.inputs.fitting.fit import fit

        if not isinstance(data, str) or not isinstance(column, str):
            raise InputError('Give data and column as text: data = "tests.csv", column = "yield".')
        with at(data):
            cells = read_table(folder / data.replace("\\", "/"), [column]).numbers(
                column, blanks=True
            )
            return fit([value for value in cells if value is not None], families)

    return fitted


def _scipy(name: str, settings: dict[str, Any]) -> Any:
    from scipy import stats

    known = {n: law for n, law in vars(stats).items() if isinstance(law, stats.rv_continuous)}
    law = known[one_of("continuous SciPy distribution", name, known)]
    shapes = law.shapes.split(", ") if law.shapes else []
    for key in settings:
        if key not in (names := [*shapes, "loc", "scale"]):
            raise InputError(f'"{key}" is not a parameter of scipy.{name}. {suggest(key, names)}')
    if missing := [shape for shape in shapes if shape not in settings]:
        raise InputError(f"scipy.{name} needs {' and '.join(missing)}.")
    return as_marginal(law(**{key: number(key, value) for key, value in settings.items()}))


def _coefficients(section: Correlation) -> Any:
    if (section.matrix is None) == (section.pairs is None):
        raise InputError("Give one of matrix and pairs.")
    if section.pairs is None:
        return section.matrix
    pairs = {}
    for pair in section.pairs:
        if len(pair) != 3 or not all(isinstance(name, str) for name in pair[:2]):
            raise InputError(f'A pair is two names and a number, as ["a", "b", 0.5], not {pair}.')
        if tuple(pair[:2]) in pairs:
            raise InputError(f"The correlation of {pair[0]} and {pair[1]} is given twice.")
        pairs[tuple(pair[:2])] = pair[2]
    return pairs

"""Formulas as models. The text is parsed and interpreted, never executed."""

import ast
import re
import warnings
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import Columns
from fartail.models.fingerprint import digest
from fartail.models.model import Finished, Model, Runner
from fartail.validation import closest, suggest

MOST_CHARACTERS = 20_000
_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_CONSTANTS = {"pi": np.pi, "e": np.e}


class _Apply(NamedTuple):
    function: Callable[..., Any]
    arity: int


def _fold(function: Callable[[Any, Any], Any], *values: Any) -> Any:
    return reduce(function, values)


def _compare(test: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """1 or 0, so that comparisons add up as numbers do; an undefined side stays undefined."""
    return np.where(np.isnan(left) | np.isnan(right), np.nan, test(left, right))


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, yes, no))


_ONE_ARGUMENT = "abs sqrt cbrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh"
# An arity of 0 stands for two arguments or more.
_FUNCTIONS: dict[str, _Apply] = {
    **{n: _Apply(getattr(np, n), 1) for n in f"{_ONE_ARGUMENT} floor ceil round sign".split()},
    **{f"a{n}": _Apply(getattr(np, f"arc{n}"), 1) for n in ("sin", "cos", "tan")},
    "erf": _Apply(special.erf, 1),
    "erfc": _Apply(special.erfc, 1),
    "atan2": _Apply(np.arctan2, 2),
    "hypot": _Apply(np.hypot, 2),
    "where": _Apply(_where, 3),
    "min": _Apply(partial(_fold, np.minimum), 0),
    "max": _Apply(partial(_fold, np.maximum), 0),
}
_OPERATORS: dict[type[ast.AST], _Apply] = {
    ast.Add: _Apply(np.add, 2),
    ast.Sub: _Apply(np.subtract, 2),
    ast.Mult: _Apply(np.multiply, 2),
    ast.Div: _Apply(np.divide, 2),
    ast.Mod: _Apply(np.mod, 2),
    ast.Pow: _Apply(np.power, 2),
    ast.USub: _Apply(np.negative, 1),
    ast.UAdd: _Apply(np.positive, 1),
    ast.Lt: _Apply(partial(_compare, np.less), 2),
    ast.LtE: _Apply(partial(_compare, np.less_equal), 2),
    ast.Gt: _Apply(partial(_compare, np.greater), 2),
    ast.GtE: _Apply(partial(_compare, np.greater_equal), 2),
}

_Step = _Apply | str | float


class Expression(Model):
    """A formula in the inputs' names, such as "4 * load * length**3 / (E * width**4)"."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str) or not text.strip():
            raise InputError(f'An expression is a formula in text, as "a * b", not {text!r}.')
        if len(text) > MOST_CHARACTERS:
            raise InputError(
                f"The expression has {len(text):,} characters; the limit is "
                f"{MOST_CHARACTERS:,}. Write the model as a Python function."
            )
        self.text = text
        self._program = _compile(" ".join(text.split()))

    def _bind(self, columns: Columns) -> Runner:
        for name in self._program:
            if not isinstance(name, str):
                continue
            if name not in columns and name not in _CONSTANTS:
                raise InputError(
                    f'The expression uses "{name}", which is not an input. '
                    + suggest(name, columns)
                )
            meant = name not in columns and closest(name, columns, 1.0)
            if meant and meant not in self._program:
                raise InputError(
                    f'The expression uses the constant "{name}" and never the input "{meant}". '
                    f'Write "{meant}", or give the constant as a number.'
                )
            if isinstance(columns.get(name), slice):
                raise InputError(
                    f'An expression cannot use the field "{name}". Write a Python function.'
                )
        if not any(isinstance(step, str) and step in columns for step in self._program):
            raise InputError("The expression uses none of the inputs, so its value is constant.")
        return _Formula(self, columns)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Expression({self.text!r})"


class _Formula(Runner):
    batched = True

    def __init__(self, expression: Expression, columns: Columns) -> None:
        self._expression, self._columns = expression, columns

    def run(self, rows: Floats, number: int, place: Path | None) -> Finished:
        return Finished(_evaluate(self._expression._program, self._columns, rows))

    def identity(self) -> dict[str, str]:
        return {"the expression": digest("".join(self._expression.text.split()))}


def _compile(text: str) -> list[_Step]:
    """The formula in postfix order, built without recursion so that long sums work."""
    if "^" in text:
        raise InputError("The expression uses ^. Write powers with **, as x**2.")
    if stray := re.search(r"[^\w\s.+\-*/%(),<>=]", text):
        raise _not_arithmetic(f'"{stray.group()}"')
    # Stand-ins let an input be called "yield" or "lambda", and leave Python no keyword to see.
    names = _NAME.findall(text)
    index = iter(range(len(names)))
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(_NAME.sub(lambda _: f"v{next(index)}", text), mode="eval")
    except SyntaxError as error:
        raise InputError(
            f'The expression "{text[:200]}" cannot be read: {error.msg.split(". ")[0]}. '
            "Check its brackets, and write every product with *."
        ) from None
    except (RecursionError, MemoryError):
        raise InputError(
            "The expression is nested too deeply: the limits are 200 brackets, and about 2,000 "
            "terms in a row. Write a Python function."
        ) from None

    program: list[_Step] = []
    pending = [tree.body]
    while pending:
        step, operands = _translate(pending.pop(), names)
        program.append(step)
        pending.extend(operands)
    return program[::-1]


def _translate(node: ast.expr, names: list[str]) -> tuple[_Step, list[ast.expr]]:
    match node:
        case ast.Constant(value=int() | float() as value):
            return (float(value) if value < 1e308 else np.inf), []
        case ast.Name(id=stand_in):
            return names[int(stand_in[1:])], []
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [operand]
        case (
            ast.BinOp(left=left, op=op, right=right)
            | ast.Compare(left=left, ops=[op], comparators=[right])
        ) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.Call(func=ast.Name(id=stand_in), args=arguments, keywords=[]):
            name = names[int(stand_in[1:])]
            if name not in _FUNCTIONS:
                raise InputError(
                    f'"{name}" is not a function of expressions. {suggest(name, _FUNCTIONS)}'
                )
            function, count = _FUNCTIONS[name]
            if len(arguments) != (count or max(2, len(arguments))):
                raise InputError(
                    f"{name}() takes {count or '2 or more'} argument{'s' * (count != 1)}, "
                    f"not {len(arguments)}."
                )
            return _Apply(function, len(arguments)), arguments
    try:
        shown = re.sub(r"\bv(\d+)\b", lambda found: names[int(found[1])], ast.unparse(node))
    except RecursionError:
        shown = "..."
    raise _not_arithmetic(f'"{shown[:80]}"')


def _not_arithmetic(what: str) -> InputError:
    return InputError(
        f"An expression cannot use {what}. It may hold numbers, inputs, + - * / % **, single "
        "comparisons and functions such as sqrt(x). For more, write a Python function."
    )


def _evaluate(program: list[_Step], columns: Columns, x: Floats) -> Floats:
    stack: list[Any] = []
    # A branch that where() discards may be undefined; the evaluator reports any NaN that remains.
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, _Apply):
                stack[-step.arity :] = [step.function(*stack[-step.arity :])]
            elif isinstance(step, str):
                stack.append(x[:, columns[step]] if step in columns else _CONSTANTS[step])
            else:
                stack.append(step)
    return np.array(stack[0], dtype=float)

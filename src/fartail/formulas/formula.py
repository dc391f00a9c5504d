"""A formula, and its value in a batch of runs."""

import ast
import graphlib
from collections.abc import Collection, Mapping
from typing import Any, Protocol, TypeVar

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.formulas.operations import CONSTANTS, OPERATORS, Apply, ShapeError
from fartail.formulas.syntax import is_whole, parse, postfix
from fartail.formulas.texts import Code, Texts
from fartail.validation import closest, listing, suggest

MOST_LISTED = 40
_EQUALITIES = OPERATORS[ast.Eq], OPERATORS[ast.NotEq]


class _Naming(Protocol):
    names: tuple[str, ...]


Naming = TypeVar("Naming", bound=_Naming)


class Formula:
    """`names` are those that it uses, in order. A `tree` is compiled in place of the `text`."""

    def __init__(self, text: str, tree: ast.expr | None = None) -> None:
        self.text = text
        self._program = postfix(tree or parse(text))
        self.names = tuple(dict.fromkeys(s for s in self._program if isinstance(s, str)))

    def require_names(self, known: Collection[str], kind: str = "an input") -> None:
        """`kind` says what the `known` names are."""
        for name in self.names:
            if name in known:
                continue
            if name not in CONSTANTS:
                raise InputError(unknown_name(self.text, name, known, kind))
            if (meant := closest(name, known, 1.0)) and meant not in self.names:
                raise InputError(
                    f'"{self.text[:200]}" uses the constant "{name}" and never the input '
                    f'"{meant}". Write "{meant}", or give the constant as a number.'
                )

    def require_texts(self, texts: Texts) -> None:
        """A text can only be compared with another, which it must be able to equal."""
        steps = [
            {step.text} if isinstance(step, Code) else {*texts.get(step, {}).values()}  # type: ignore[arg-type]
            for step in self._program
        ]
        for place in range(len(steps) - 2):
            first, second = steps[place : place + 2]
            if first and second and self._program[place + 2] in _EQUALITIES:
                if not first & second:
                    (word, *_), options = sorted([first, second], key=len)
                    raise InputError(
                        f'In "{self.text[:200]}", "{word}" is never met. '
                        + suggest(word, sorted(options))
                    )
                steps[place] = steps[place + 1] = set()
        if stray := [step for step, own in zip(self._program, steps, strict=True) if own]:
            raise InputError(
                f'In "{self.text[:200]}", {getattr(stray[0], "text", stray[0])} is a text. A text '
                'can only be compared with another, as in where(material == "steel", 210, 70).'
            )

    def is_whole(self, whole: Collection[str]) -> bool:
        return is_whole(parse(self.text), whole)

    def evaluate(self, values: Mapping[str, Floats], count: int) -> Floats:
        """Each of `values`, and the result, has a number or a row for each of `count` runs."""
        stack: list[Any] = []
        # A branch that where() discards may be undefined. Callers report any NaN that remains.
        with np.errstate(all="ignore"):
            for step in self._program:
                if isinstance(step, Apply):
                    stack[-step.arity :] = [self._applied(step, stack[-step.arity :])]
                elif isinstance(step, str):
                    stack.append(values[step].T if step in values else CONSTANTS[step])
                else:
                    stack.append(step)
        result = np.array(stack[0], dtype=float).T
        return result if result.ndim else np.full(count, result)

    def _applied(self, step: Apply, arguments: list[Any]) -> Any:
        try:
            return step.function(*arguments)
        except ShapeError as error:
            cause = str(error)
        except ValueError:
            lengths = " and ".join(f"{len(part):,}" for part in arguments if np.ndim(part) == 2)
            cause = f"vectors of {lengths} entries meet. Reduce each first, as with max()"
        raise InputError(f'In "{self.text[:200]}", {cause}.')

    def __repr__(self) -> str:
        return repr(self.text)


def unknown_name(text: str, name: str, known: Collection[str], kind: str) -> str:
    place = f'In "{text[:200]}", ' * (text.strip() != name)
    hint = f'Did you mean "{meant}"? ' if (meant := closest(name, known)) else ""
    return f'{place}"{name}" is not {kind}. {hint}The names are: {listing(known, MOST_LISTED)}.'


def in_order(formulas: Mapping[str, Naming]) -> dict[str, Naming]:
    """Named formulas that may use each other, each after those that it uses."""
    uses = {name: [n for n in own.names if n in formulas] for name, own in formulas.items()}
    try:
        return {name: formulas[name] for name in graphlib.TopologicalSorter(uses).static_order()}
    except graphlib.CycleError as error:
        circle = " uses ".join(error.args[1][::-1])
        raise InputError(f"The formulas go in a circle: {circle}.") from None

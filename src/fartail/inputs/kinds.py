"""What inputs' values are, beyond being floats: whole numbers, texts or seeds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.formulas.formula import Formula
from fartail.formulas.texts import Texts
from fartail.inputs.conditional import Conditional
from fartail.inputs.discrete import Seed
from fartail.validation import suggest


class WholeConstant(float):
    """A constant that was given as an integer."""


@dataclass(frozen=True)
class Kinds:
    """`fixed` inputs are constants, or formulas in those. `stepped` ones have values with a
    probability of their own. `parents` are the names in each conditional input's parameters."""

    whole: frozenset[str] = frozenset()
    fixed: frozenset[str] = frozenset()
    stepped: frozenset[str] = frozenset()
    seeds: frozenset[str] = frozenset()
    texts: Texts = field(default_factory=dict)
    parents: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @classmethod
    def of(cls, variables: Mapping[str, Any], derived: Mapping[str, Formula]) -> "Kinds":
        """The `derived` inputs come each after those that it uses."""

        def having(attribute: str) -> set[str]:
            return {name for name, own in variables.items() if getattr(own, attribute, False)}

        def being(kind: type) -> set[str]:
            return {name for name, own in variables.items() if isinstance(own, kind)}

        whole, fixed = having("_whole") | being(WholeConstant), being(float)
        for name, formula in derived.items():
            whole |= {name} if formula.is_whole(whole) else set()
            fixed |= {name} if fixed >= variables.keys() & formula.names else set()
        return cls(
            frozenset(whole),
            frozenset(fixed),
            frozenset(having("_stepped")),
            frozenset(being(Seed)),
            {name: dict(variables[name]._texts) for name in having("_texts")},
            {name: variables[name].names for name in being(Conditional)},
        )

    def spelled(self, name: str, value: float) -> str | int | float:
        """One value as a user would write it."""
        if name in self.texts:
            return self.texts[name].get(value, "")
        return int(value) if name in self.whole and float(value).is_integer() else value

    def coded(self, name: str, values: Any) -> Floats:
        """Numbers, or an input's texts, as floats."""
        codes = {text: code for code, text in self.texts.get(name, {}).items()}
        if not codes or np.asarray(values).dtype.kind == "f":
            return np.asarray(values, dtype=float)
        if unknown := [str(text) for text in values if text not in codes]:
            raise InputError(f'"{unknown[0]}" is not a {name}. {suggest(unknown[0], codes)}')
        return np.array([codes[text] for text in values])


PLAIN = Kinds()

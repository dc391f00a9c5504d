"""Columns of results, from a file, a frame or a dict."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fartail.alignment import by_row, index_of
from fartail.arrays import Floats
from fartail.errors import InputError, at
from fartail.frames import columns_of
from fartail.study.tables import Table, name_key, read_table
from fartail.study.tabular.cells import is_number
from fartail.study.tabular.runs import require_no_statistic
from fartail.study.tabular.units import same_unit
from fartail.validation import suggest

_LABELS = {"", "#", "id", "index", "row", "run", "case", "sample", "seed", "no", "no.", "nr"}
_LABELS |= {"unnamed: 0"}


class Frame(Protocol):
    @property
    def columns(self) -> Any: ...


Source = str | os.PathLike[str] | Mapping[str, ArrayLike] | Frame


@dataclass(frozen=True)
class Columns:
    """A file's table, or arrays by name. Rows are a file's lines, or count from 0."""

    label: str
    content: Table | dict[str, Any]

    @classmethod
    def of(cls, source: Any, role: str) -> "Columns":
        if isinstance(source, str | os.PathLike):
            with at(source):
                return cls(str(source), read_table(Path(source)))
        with at(role):
            if (columns := columns_of(source)) is not None:
                texts = [own for own in columns.values() if _is_text(own)]
                for labels in (index_of(source) or [], *texts[:1]):
                    require_no_statistic(labels)
                return cls(role, columns)
        if not hasattr(source, "keys"):
            raise InputError(
                f"{role} must be a table's path, a frame, or columns by name, not "
                f"{type(source).__name__}."
            )
        given = {str(key): source[key] for key in source.keys()}  # noqa: SIM118
        rows = next(filter(None, map(index_of, given.values())), None)
        return cls(role, {name: by_row(name, own, rows) for name, own in given.items()})

    @property
    def names(self) -> list[str]:
        """Those of the columns that hold results."""
        if isinstance(self.content, Table):
            names = [name for name in self.content.names if self.content.is_numeric(name)]
        else:
            names = [name for name, own in self.content.items() if not _is_text(own)]
        return [name for name in names if name_key(name) not in _LABELS]

    def require_units_of(self, other: "Columns", names: Sequence[str]) -> None:
        for name in names:
            if not same_unit(own := self._unit(name), theirs := other._unit(name)):
                raise InputError(
                    f'"{name}" is in {own} in {self.label}, but in {theirs} in {other.label}. '
                    "Convert one."
                )

    def _unit(self, name: str) -> str:
        with at(self.label):
            table = self.content
            return table.unit(table.index(name)) if isinstance(table, Table) else ""

    def read(self, names: Sequence[str], blank: str | None = None) -> tuple[Floats, list[int]]:
        """A file's row whose `blank` column is empty has not been run, and is passed over."""
        with at(self.label):
            if not isinstance(self.content, Table):
                arrays = [_column(self.content, name) for name in names]
                try:
                    values = np.column_stack([np.asarray(own, float) for own in arrays])
                except (TypeError, ValueError):
                    raise InputError(
                        "Its columns must hold numbers, and be equally long."
                    ) from None
                return values, list(range(len(values)))
            columns = [self.content.numbers(name, blanks=name == blank) for name in names]
        run = np.array([value is not None for value in columns[-1]], dtype=bool)
        lines = np.array(list(self.content.rows))
        return np.array(columns, dtype=float).T[run], lines[run].tolist()


def _column(columns: dict[str, Any], name: str) -> Any:
    alike = [name] if name in columns else [n for n in columns if name_key(n) == name_key(name)]
    if len(alike) != 1:
        raise InputError(f'"{name}" is not a known column. {suggest(name, columns)}')
    return columns[alike[0]]


def _is_text(column: Any) -> bool:
    """Whether it starts with words or dates, not numbers."""
    try:
        first = np.asarray(column[:20])
        return first.dtype.kind in "mM" or not any(
            cell is None or isinstance(cell, Real) or is_number(str(cell)) for cell in first.flat
        )
    except (TypeError, ValueError):
        return False

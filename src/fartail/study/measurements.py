"""A column of test results, from a laboratory's table."""

from dataclasses import dataclass
from pathlib import Path

from fartail.study.tables import read_table


@dataclass(frozen=True)
class Measurements:
    """`at_least` and `at_most` are the bounds of censored values. `account` says what was read."""

    values: list[float]
    at_least: list[float]
    at_most: list[float]
    account: tuple[str, ...]


def read_measurements(
    path: Path, column: str | int | None = None, sheet: str | None = None
) -> Measurements:
    table = read_table(path, [column] if isinstance(column, str) else [])
    name = column if isinstance(column, str) else table.names[(column or 1) - 1]
    values = [value for value in table.numbers(name, blanks=True) if value is not None]
    return Measurements(values, [], [], (f'Used {len(values)} values of column "{name}".',))

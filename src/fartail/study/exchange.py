"""Runs out of a store as table rows, and runs made elsewhere into it."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import as_space, labels
from fartail.models.model import FAILED, TIMED_OUT, Finished
from fartail.runs import store
from fartail.runs.ledger import Ledger, stored_runs
from fartail.study.places import at, store_of
from fartail.study.status import existing_store
from fartail.study.tables import Table, read_table

_EXTRA = ("output", "status", "seconds", "finished", "message")


def _headings(names: list[str]) -> list[str]:
    """An input's name comes first, so one of ours that it takes gives way."""
    taken = {name.casefold() for name in names}
    return [*names, *(f"run_{name}" if name in taken else name for name in _EXTRA)]


def stored_rows(path: Path) -> Iterator[Sequence[object]]:
    """The runs of the model that was last used."""
    file = existing_store(path)
    with store.reading(file) as connection:
        latest = (
            connection
            and connection.execute(
                "SELECT model, columns FROM studies JOIN models ON models.id = model "
                "ORDER BY studies.id DESC"
            ).fetchone()
        )
        if not connection or not latest:
            raise InputError(f"{path} has no runs yet.")
        names = json.loads(latest[1])
        yield _headings(names)
        for rows, outputs, fields in stored_runs(
            connection, file, latest[0], len(names), "status, seconds, finished, message"
        ):
            for row, output, _, status, seconds, when, message in zip(
                rows.tolist(), outputs.tolist(), *fields, strict=True
            ):
                stamp = datetime.fromtimestamp(when, UTC).isoformat(timespec="seconds")
                yield [
                    *row,
                    None if np.isnan(output) else output,
                    status,
                    float(f"{seconds:.4g}"),
                    stamp,
                    message,
                ]


def pending_rows(path: Path) -> list[Sequence[object]]:
    from fartail.study.study import read_study

    study = read_study(path)
    names = labels(as_space(study.inputs).columns)
    return [
        _headings(names)[: len(names) + 2],
        *([*row, None, None] for row in study.pending().tolist()),
    ]


def import_runs(path: Path, source: Path) -> str:
    from fartail.study.study import read_study

    study = read_study(path)
    columns = as_space(study.inputs).columns
    names = labels(columns)
    with at(source):
        rows, runs = _read_runs(read_table(source, _headings(names)[: len(names) + 1]), names)
    wanted = _snap(rows, study.pending())
    file = store_of(path)
    with store.writing(file) as connection:
        ledger = Ledger(connection, file, study.model._bind(columns), str(study.model), names)
        known, outputs, _ = ledger.look_up(rows)
        given = np.array([run.outputs[0] for run in runs])
        if (clash := known & np.isfinite(outputs) & ~np.isclose(outputs, given, 1e-9, 0)).any():
            row = clash.argmax()
            raise InputError(
                f"{source}: gives {given[row]:.9g} for a point that is stored with "
                f"{outputs[row]:.9g}. Nothing was imported. Is the table from another model?"
            )
        fresh = np.flatnonzero(~known | (np.isnan(outputs) & np.isfinite(given)))
        ledger.add([(rows[i : i + 1], runs[i]) for i in fresh])
        ledger.commit(watch=False)
    return (
        f"Stored {len(fresh):,} runs, of which the study was waiting for {wanted:,}; "
        f"{len(rows) - len(fresh):,} were there already."
    )


def _read_runs(table: Table, names: list[str]) -> tuple[Floats, list[Finished]]:
    """A row with neither an output nor a failed status has not been run, and is passed over."""
    output, status = _headings(names)[len(names) :][:2]
    rows = np.array([table.numbers(name) for name in names], dtype=float).T
    statuses = table.text(status) if table.has(status) else dict.fromkeys(table.rows, "")
    kept, runs = [], []
    for index, (value, (line, state)) in enumerate(
        zip(table.numbers(output, blanks=True), statuses.items(), strict=True)
    ):
        state = state.casefold()
        if state not in ("", "ok", FAILED, TIMED_OUT) or not np.isfinite(rows[index]).all():
            raise InputError(
                f'line {line}: Inputs must be finite, and status blank, "ok", "{FAILED}" or '
                f'"{TIMED_OUT}".'
            )
        if state in (FAILED, TIMED_OUT):
            runs.append(Finished.failure("It was imported as a failed run."))
        elif value is not None:
            runs.append(Finished.value(value))
        else:
            continue
        kept.append(index)
    if not runs:
        raise InputError(f'has no row with a value under "{output}".')
    return rows[kept], runs


def _snap(rows: Floats, pending: Floats) -> int:
    """Spreadsheets keep 15 digits, so rows that close to a wanted point become that point."""
    from scipy.spatial import KDTree

    if not len(pending):
        return 0
    scale = np.abs(pending).max(axis=0) + 1e-300
    gaps, nearest = KDTree(pending / scale).query(
        rows / scale, p=np.inf, distance_upper_bound=1e-12
    )
    close = np.isfinite(gaps)
    rows[close] = pending[nearest[close]]
    return int(close.sum())

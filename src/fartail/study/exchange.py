"""Runs out of a store as table rows, and runs made elsewhere into it."""

import json
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from fartail.arrays import Floats
from fartail.errors import InputError
from fartail.inputs.space import as_space, labels
from fartail.models.drawn import bind
from fartail.models.model import FAILED, TIMED_OUT, Finished
from fartail.runs import store
from fartail.runs.catalogue import differences
from fartail.runs.ledger import Ledger, stored_runs
from fartail.study.places import at, store_of
from fartail.study.status import existing_store
from fartail.study.tables import Table, read_table


def _headings(names: list[str], *ours: str) -> list[str]:
    """Our own columns' headings, which give way to an input of the same name."""
    taken = {name.casefold() for name in names}
    return [f"run_{name}" if name in taken else name for name in ours]


def outdated(path: Path) -> str | None:
    """Why the stored outputs are not those that the study would give now, if they are not."""
    from fartail.study.study import read_study

    try:
        study = read_study(path)
        runner = bind(study.model, as_space(study.inputs))
    except InputError:  # a store by itself, or a study that is being edited
        return None
    with store.reading(existing_store(path)) as connection:
        latest = store.latest_study(connection, "identity, volatile, model")
        if not connection or not latest:
            return None
        if differences(json.loads(latest[0]), runner.identity(), json.loads(latest[1])):
            return "The model has changed since these runs were made."
        (count,) = connection.execute(
            "SELECT count(*) FROM runs JOIN readings ON readings.id = runs.reading "
            "WHERE model = ? AND status = 'ok' AND readings.reading != ?",
            (latest[2], runner.reading),
        ).fetchone()
    if not count:
        return None
    return f"{count:,} of these outputs were read under other settings than the study has now."


def stored_rows(path: Path, *, every: bool = False) -> Iterator[Sequence[object]]:
    """The runs of the model that was last used, or of `every` model that has the same inputs."""
    file = existing_store(path)
    with store.reading(file) as connection:
        latest = store.latest_study(connection, "model, columns")
        if not connection or not latest:
            raise InputError(f"{path} has no runs yet.")
        names = json.loads(latest[1])
        ours = ["output", "status", "seconds", "finished", "message"] + ["model"] * every
        yield names + _headings(names, *ours)
        models = connection.execute(
            "SELECT id FROM models WHERE columns = ?", latest[1:]
        ).fetchall()
        for (model,) in models if every else [latest[:1]]:
            extra = "status, seconds, finished, message"
            for rows, outputs, fields in stored_runs(connection, file, model, len(names), extra):
                for row, output, _, status, seconds, when, message in zip(
                    rows.tolist(), outputs.tolist(), *fields, strict=True
                ):
                    stamp = datetime.fromtimestamp(when, UTC).isoformat(timespec="seconds")
                    value, taken = None if np.isnan(output) else output, float(f"{seconds:.4g}")
                    yield [*row, value, status, taken, stamp, message, *[model] * every]


def pending_rows(path: Path) -> list[Sequence[object]]:
    from fartail.study.study import read_study

    study = read_study(path)
    names = labels(as_space(study.inputs).columns)
    points = study.pending().tolist()
    with store.reading(store_of(path)) as connection:
        (model,) = store.latest_study(connection, "model")
    return [
        names + _headings(names, "output", "status", "model"),
        *([*point, None, None, model] for point in points),
    ]


def import_runs(path: Path, source: Path) -> str:
    from fartail.study.study import read_study

    study = read_study(path)
    space = as_space(study.inputs)
    names = labels(space.columns)
    with at(source):
        table = read_table(source, names + _headings(names, "output"))
        rows, runs = _read_runs(table, names)
    wanted = _snap(rows, study.pending())
    seen: dict[bytes, float] = {}
    for point, run in zip(rows, runs, strict=True):
        output = run.outputs[0]
        if np.isfinite(output) and seen.setdefault(point.tobytes(), output) != output:
            raise InputError(
                f"{source}: gives both {seen[point.tobytes()]:.9g} and {output:.9g} for one point. "
                "Nothing was imported."
            )
    file = store_of(path)
    with store.writing(file) as connection:
        ledger = Ledger(connection, file, bind(study.model, space), str(study.model), names)
        with at(source):
            _require_model(table, names, ledger.model)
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
    output, status = _headings(names, "output", "status")
    rows = np.array([table.numbers(name) for name in names], dtype=float).T
    statuses = table.text(status) if table.has(status) else dict.fromkeys(table.rows, "")
    kept, runs = [], []
    for index, (value, (line, state)) in enumerate(
        zip(table.numbers(output, blanks=True), statuses.items(), strict=True)
    ):
        state = state.casefold()
        if not (finite := np.isfinite(rows[index])).all():
            raise InputError(f"line {line}, column {names[finite.argmin()]}: must be finite.")
        if state not in ("", "ok", FAILED, TIMED_OUT):
            raise InputError(
                f'line {line}: status must be blank, "ok", "{FAILED}" or "{TIMED_OUT}".'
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


def _require_model(table: Table, names: list[str], model: int) -> None:
    """Exported tables carry the store's number for the model, which every edit to it changes."""
    (column,) = _headings(names, "model")
    if not table.has(column):
        return
    for line, given in zip(table.rows, table.numbers(column, blanks=True), strict=True):
        if given not in (None, model):
            raise InputError(
                f"line {line} is for model {given:g} of the store, and the study now has model "
                f"{model}. Nothing was imported. Undo the change to the model; or, if these "
                f'outputs do hold for it as it is now, delete the column "{column}".'
            )


def _snap(rows: Floats, pending: Floats) -> int:
    """Tables round their numbers, so a row that is very close to a wanted point becomes it."""
    from scipy.spatial import KDTree

    if not len(pending):
        return 0
    size = np.abs(pending).max(axis=0) + 1e-280
    scale = np.clip(1e-3 * pending.std(axis=0), 1e-12 * size, 1e-5 * size)
    gaps, nearest = KDTree(pending / scale).query(rows / scale, p=np.inf, distance_upper_bound=1)
    close = np.isfinite(gaps)
    rows[close] = pending[nearest[close]]
    return int(close.sum())

"""One model's runs in a store: looked up by their exact inputs, and added as they finish."""

import json
import sqlite3
import time
import zlib
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np

from fartail.arrays import Floats, Ints, Mask
from fartail.models.model import FAILED, OK, Finished, Runner
from fartail.runs.catalogue import differences, find_model
from fartail.runs.store import damaged, explained

# A vectorised function's batches share a commit until they have cost this much to compute.
_SECONDS_AT_RISK = 0.002
_SECONDS_BETWEEN_COMMITS = 1.0
_INSERT = (
    "INSERT INTO runs (model, reading, inputs, output, checksum, status, seconds, finished, "
    "message, log, raw, folder) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
)


def keys_of(rows: Floats, salt: int = 0) -> Ints:
    """A 64-bit hash of each row's bits, by SplitMix64's mixing function."""
    offsets = np.arange(1, rows.shape[1] + 1, dtype=np.uint64) + np.uint64(salt << 32)
    z = np.ascontiguousarray(rows + 0.0, "<f8").view("<u8") + offsets * np.uint64(
        0x9E3779B97F4A7C15
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    return np.asarray((z ^ (z >> np.uint64(31))).sum(axis=1).view(np.int64))


def _checksums(rows: Floats, outputs: Floats) -> Ints:
    return keys_of(np.column_stack([rows, np.where(np.isfinite(outputs), outputs, np.inf)]), 2)


def stored_runs(
    connection: sqlite3.Connection, path: Path, model: int, width: int, extra: str
) -> Iterator[tuple[Floats, Floats, list[Any]]]:
    """Checked inputs and outputs, then the ids and the `extra` fields. Short reads, so that a
    running study is not kept waiting."""
    last = 0
    while chunk := connection.execute(
        f"SELECT inputs, output, checksum, id, {extra} FROM runs WHERE id > ? AND model = ? "
        "ORDER BY id LIMIT ?",
        (last, model, max(100, min(20_000, 1_000_000 // width))),
    ).fetchall():
        inputs, values, checksums, *fields = zip(*chunk, strict=True)
        try:
            rows = np.frombuffer(b"".join(inputs), "<f8").reshape(len(chunk), width)
            outputs = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise damaged(path, f"a run after number {last} is malformed") from None
        if (wrong := _checksums(rows, outputs) != checksums).any():
            raise damaged(path, f"run {fields[0][wrong.argmax()]} fails its checksum")
        last = fields[0][-1]
        yield rows, outputs, fields


class Ledger:
    def __init__(
        self,
        connection: sqlite3.Connection,
        path: Path,
        runner: Runner,
        description: str,
        columns: list[str],
    ) -> None:
        self.path, self._connection, self._runner, self._width = (
            path,
            connection,
            runner,
            len(columns),
        )
        self._identity = runner.identity()
        # Good runs that were met, but cannot be read in the present way.
        self.unreadable = 0
        self._at_risk, self._committed, self._watched = 0.0, time.monotonic(), False
        with explained(path), connection:
            model, self.changed = find_model(connection, self._identity, columns)
            self.model: int = model or self._insert(
                "models VALUES (NULL, ?, ?, ?, '[]')",
                description,
                json.dumps(columns),
                json.dumps(self._identity),
            )
            self._readings = dict(connection.execute("SELECT id, reading FROM readings"))
            known = [key for key, reading in self._readings.items() if reading == runner.reading]
            self._reading = (
                known[0] if known else self._insert("readings VALUES (NULL, ?)", runner.reading)
            )
            self._index()

    def begin(self, question: str, seed: int | None, fallback_seed: int, budget: int) -> int:
        """Note the study and return its seed: without one given, that of the model's last study."""
        execute = self._connection.execute
        with explained(self.path), self._connection:
            if seed is None:
                last = execute(
                    "SELECT seed FROM studies WHERE model = ? ORDER BY id DESC", (self.model,)
                ).fetchone()
                seed = int(last[0]) if last else fallback_seed
            study = (self.model, question, str(seed), budget)
            # A resumed study must see the same earlier runs as when it first started.
            (self._after,) = execute(
                "SELECT coalesce(min(after_run), (SELECT max(id) FROM runs), 0) FROM studies "
                "WHERE model = ? AND question = ? AND seed = ? AND budget = ?",
                study,
            ).fetchone()
            self._study = self._insert(
                "studies VALUES (NULL, ?, ?, ?, ?, ?, ?, NULL)", *study, self._after, time.time()
            )
        return seed

    def finish(self) -> None:
        with explained(self.path), self._connection:
            self._connection.execute(
                "UPDATE studies SET finished = ? WHERE id = ?", (time.time(), self._study)
            )

    def look_up(self, rows: Floats) -> tuple[Mask, Floats, dict[int, tuple[int, Finished]]]:
        """Which rows are stored, their outputs, and the id and record of each failed one."""
        if not len(self._keys):
            return np.zeros(len(rows), dtype=bool), np.full(len(rows), np.nan), {}
        keys = keys_of(rows)
        at = np.maximum(self._keys.searchsorted(keys, "right") - 1, 0)
        found = (self._keys[at] == keys) & (self._second_keys[at] == keys_of(rows, 1))
        outputs, failures = np.where(found, self._outputs[at], np.nan), {}
        for index in np.flatnonzero(found & np.isnan(outputs)):
            run = int(self._ids[at[index]])
            with explained(self.path):
                record = self._read_again(run, rows[index : index + 1])
            if record is None:
                found[index] = False
            elif np.isfinite(record.outputs[0]):
                outputs[index] = record.outputs[0]
            else:
                failures[int(index)] = run, record
        return found, outputs, failures

    def earlier(self) -> tuple[Floats, Floats]:
        """The runs that other studies made before this one first started, failed ones included."""
        with explained(self.path):
            chunks = [
                rows[np.array(fields[0]) <= self._after]
                for rows, _, fields in stored_runs(
                    self._connection, self.path, self.model, self._width, "void"
                )
                if fields[0][0] <= self._after
            ]
        rows = np.concatenate([np.empty((0, self._width)), *chunks])
        rows = rows[np.sort(np.unique(keys_of(rows), return_index=True)[1])]
        found, outputs, _ = self.look_up(rows)
        return rows[found], outputs[found]

    def add(self, calls: list[tuple[Floats, Finished]]) -> list[int]:
        """Store these calls, and return the id of each one's first run."""
        firsts = []
        with explained(self.path):
            for rows, finished in calls:
                self._write(rows, finished)
                (last,) = self._connection.execute("SELECT last_insert_rowid()").fetchone()
                firsts.append(last - len(rows) + 1)
                self._at_risk += finished.seconds if self._runner.batched else np.inf
        if (
            self._at_risk > _SECONDS_AT_RISK
            or time.monotonic() > self._committed + _SECONDS_BETWEEN_COMMITS
        ):
            self.commit(watch=not self._watched)
        return firsts

    def void(self, runs: list[int]) -> None:
        """Keep these failed runs on record, but run them again next time."""
        with explained(self.path), self._connection:
            self._connection.executemany(
                "UPDATE runs SET void = 1 WHERE id = ?", [(run,) for run in runs]
            )

    def commit(self, *, watch: bool) -> None:
        """With `watch`, also note the parts that the model changes by running, such as a counter
        or a cache. They are its state, and no sign of a new model."""
        with explained(self.path), self._connection as connection:
            if watch and not self._runner.waits:
                (stored,) = connection.execute(
                    "SELECT volatile FROM models WHERE id = ?", (self.model,)
                ).fetchone()
                volatile = sorted(
                    {*json.loads(stored), *differences(self._identity, self._runner.identity())}
                )
                connection.execute(
                    "UPDATE models SET volatile = ? WHERE id = ?",
                    (json.dumps(volatile), self.model),
                )
        self._at_risk, self._committed, self._watched = 0.0, time.monotonic(), True

    def _insert(self, into: str, *values: object) -> int:
        return int(self._connection.execute(f"INSERT INTO {into}", values).lastrowid or 0)

    def _write(self, rows: Floats, finished: Finished) -> None:
        good, outputs = np.isfinite(finished.outputs), finished.outputs
        blobs = np.ascontiguousarray(rows, "<f8").view(f"V{8 * self._width}").ravel().tolist()
        folder = finished.folder
        if folder is not None and Path(folder).is_relative_to(self.path.absolute().parent):
            folder = str(Path(folder).relative_to(self.path.absolute().parent))  # survives a move
        self._connection.executemany(
            _INSERT,
            zip(
                repeat(self.model),
                repeat(self._reading),
                blobs,
                np.where(good, outputs, np.nan).tolist(),
                _checksums(rows, outputs).tolist(),
                np.where(good, OK, finished.status).tolist(),
                repeat(finished.seconds / len(rows)),
                repeat(time.time()),
                (None if ok else finished.reason(i) for i, ok in enumerate(good.tolist())),
                repeat(finished.log or None),
                repeat(None if finished.raw is None else zlib.compress(finished.raw, 1)),
                repeat(folder),
            ),
        )

    def _index(self) -> None:
        """Sorted keys. Of equal ones the last is the best: a readable run, and the latest."""
        columns: list[list[Any]] = [
            [np.empty(0, kind)] for kind in (np.int64, np.int64, np.int64, float)
        ]
        for rows, outputs, (ids, readings) in stored_runs(
            self._connection, self.path, self.model, self._width, "reading"
        ):
            current = np.where(np.array(readings) == self._reading, outputs, np.nan)
            for column, part in zip(
                columns, (keys_of(rows), keys_of(rows, 1), np.array(ids), current), strict=True
            ):
                column.append(part)
        keys, second, run_ids, values = map(np.concatenate, columns)
        order = np.lexsort((~np.isnan(values), keys))
        self._keys, self._second_keys, self._ids, self._outputs = (
            part[order] for part in (keys, second, run_ids, values)
        )

    def _read_again(self, run: int, row: Floats) -> Finished | None:
        reading, output, status, seconds, void, message, log, raw, folder = (
            self._connection.execute(
                "SELECT reading, output, status, seconds, void, message, log, raw, folder "
                "FROM runs WHERE id = ?",
                (run,),
            ).fetchone()
        )
        try:
            raw = None if raw is None else zlib.decompress(raw)
        except zlib.error:
            raise damaged(self.path, f"run {run}'s kept output is corrupt") from None
        folder = folder and str(self.path.absolute().parent / folder)
        values = np.array([output], dtype=float)
        record: Finished | None = Finished(
            values,
            FAILED if status == OK else status,
            message or "",
            log or "",
            raw,
            folder,
            seconds,
        )
        if record is not None and reading != self._reading:
            record = self._runner.reread(record, self._readings[reading])
            if record is not None and np.isfinite(record.outputs[0]):
                self._connection.execute(
                    "UPDATE runs SET reading = ?, output = ?, checksum = ?, status = ?, void = 0, "
                    "message = NULL WHERE id = ?",
                    (
                        self._reading,
                        record.outputs[0],
                        int(_checksums(row, record.outputs)[0]),
                        OK,
                        run,
                    ),
                )
                return record
        self.unreadable += record is None and status == OK
        return None if void else record

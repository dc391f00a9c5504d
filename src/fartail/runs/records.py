"""Runs as rows of the store's table: writing them, checking them, and reading them back."""

import json
import sqlite3
import zlib
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fartail.arrays import Floats, Ints
from fartail.models.model import SOLE, Finished, Outputs
from fartail.runs.store import damaged, version_of

_MOST_VALUES_A_READ, _MOST_RUNS_A_READ = 1_000_000, 20_000
_GOLDEN, _LAST_SHIFT = np.uint64(0x9E3779B97F4A7C15), np.uint64(31)
_ROUNDS = (
    (np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)),
    (np.uint64(27), np.uint64(0x94D049BB133111EB)),
)


def keys_of(rows: Floats, salt: int = 0) -> Ints:
    """A 64-bit hash of each row's bits, by SplitMix64's mixing function."""
    z = np.ascontiguousarray(rows + 0.0, "<f8").view("<u8") + _offsets(rows.shape[1], salt)
    for shift, factor in _ROUNDS:
        z = (z ^ (z >> shift)) * factor
    return np.asarray((z ^ (z >> _LAST_SHIFT)).sum(axis=1).view(np.int64))


@lru_cache
def _offsets(width: int, salt: int) -> Ints:
    return (np.arange(1, width + 1, dtype=np.uint64) + np.uint64(salt << 32)) * _GOLDEN


def blobs_of(rows: Floats) -> list[bytes]:
    whole = np.ascontiguousarray(rows, "<f8").view(f"V{8 * rows.shape[1]}")
    return list(whole.ravel().tolist())


def _checksums(rows: Floats, outputs: Floats) -> Ints:
    return keys_of(np.column_stack([rows, np.where(np.isfinite(outputs), outputs, np.inf)]), 2)


class Encoded(NamedTuple):
    """A call's outputs as the store has them. One unnamed number is an `output`. Anything else
    is `outputs`, with a `layout` that has each name's length, or null for a number."""

    layout: str | None
    output: list[Any]
    outputs: list[Any]
    checksum: list[int]

    @classmethod
    def of(cls, rows: Floats, finished: Finished) -> "Encoded":
        found, nothing = finished.outputs, [None] * len(rows)
        if len(found) == 1 and SOLE in found and found[SOLE].ndim == 1:
            y = np.where(np.isfinite(found[SOLE]), found[SOLE], np.nan)
            return cls(None, y.tolist(), nothing, _checksums(rows, y).tolist())
        layout = {name: v.shape[1] if v.ndim > 1 else None for name, v in found.items()}
        blobs = blobs_of(np.column_stack(list(found.values())))
        digests = np.array([zlib.crc32(blob) for blob in blobs], dtype=float)
        return cls(json.dumps(layout), nothing, blobs, _checksums(rows, digests).tolist())


def decoded(layout: str | None, output: Any, outputs: Any) -> Outputs:
    """Of runs with one layout, from their columns."""
    if layout is None:
        return {SOLE: np.array(output, dtype=float)}
    table = np.frombuffer(b"".join(outputs), "<f8").reshape(len(outputs), -1)
    found, start = {}, 0
    for name, length in json.loads(layout).items():
        found[name] = table[:, start] if length is None else table[:, start : start + length]
        start += length or 1
    return found


def layouts_of(connection: sqlite3.Connection) -> dict[int | None, str | None]:
    query = "SELECT id, layout FROM layouts"
    return {None: None, **dict(connection.execute(query) if version_of(connection) > 1 else ())}


def runs_a_read(layouts: dict[int | None, str | None], width: int) -> int:
    """Reads are short, so that they fit in memory and keep no running study waiting."""
    sizes = (sum(n or 1 for n in json.loads(own).values()) for own in layouts.values() if own)
    return int(
        np.clip(_MOST_VALUES_A_READ // (width + max(sizes, default=0)), 1, _MOST_RUNS_A_READ)
    )


class Chunk(NamedTuple):
    """Runs whose checksums hold. `output` is NaN where there are `outputs`."""

    rows: Floats
    ids: tuple[int, ...]
    output: Floats
    layout: tuple[int | None, ...]
    outputs: tuple[bytes | None, ...]
    extra: list[Any]


def stored_runs(
    connection: sqlite3.Connection, path: Path, model: int, width: int, extra: str
) -> Iterator[Chunk]:
    """With the fields that are listed in `extra`."""
    layouts = layouts_of(connection)
    named = "layout, outputs" if len(layouts) > 1 else "NULL, NULL"
    last, size = 0, runs_a_read(layouts, width)
    while found := connection.execute(
        f"SELECT inputs, output, checksum, id, {named}, {extra} FROM runs "
        "WHERE id > ? AND model = ? ORDER BY id LIMIT ?",
        (last, model, size),
    ).fetchall():
        inputs, values, checksums, ids, layout, blobs, *fields = zip(*found, strict=True)
        try:
            rows = np.frombuffer(b"".join(inputs), "<f8").reshape(len(found), width)
            checked = output = np.array(values, dtype=float)
            if any(layout):
                digests = [zlib.crc32(blob or b"") for blob in blobs]
                checked = np.where([layouts[own] is None for own in layout], output, digests)
        except (TypeError, ValueError, KeyError):
            raise damaged(path, f"a run after number {last} is malformed") from None
        if (wrong := _checksums(rows, checked) != checksums).any():
            raise damaged(path, f"run {ids[wrong.argmax()]} fails its checksum")
        last = ids[-1]
        yield Chunk(rows, ids, output, layout, blobs, fields)

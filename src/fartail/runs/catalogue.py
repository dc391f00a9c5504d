"""Which stored model, if any, is the one at hand."""

import json
import sqlite3
from collections.abc import Collection

from fartail.models.model import UNKNOWN
from fartail.validation import listing


def find_model(
    connection: sqlite3.Connection, identity: dict[str, str], columns: list[str]
) -> tuple[int | None, str]:
    """Its id; or None, and what differs from the latest stored model if there is one."""
    changed = ""
    rows = connection.execute("SELECT id, columns, identity, volatile FROM models ORDER BY id DESC")
    for model, stored_columns, stored, volatile in rows.fetchall():
        parts = differences(json.loads(stored), identity, json.loads(volatile))
        if json.loads(stored_columns) != columns:
            parts = ["the inputs' names"]
        if not parts:
            # Once a part has been seen, a later change to it must show.
            known = {
                k: identity.get(k, v) if v == UNKNOWN else v for k, v in json.loads(stored).items()
            }
            if known != json.loads(stored):
                connection.execute(
                    "UPDATE models SET identity = ? WHERE id = ?", (json.dumps(known), model)
                )
            return model, ""
        changed = changed or listing(parts, 4)
    return None, changed


def differences(
    old: dict[str, str], new: dict[str, str], volatile: Collection[str] = ()
) -> list[str]:
    """The parts that differ, other than those that the model was seen to change as it ran.

    Where a volatile container has gained or lost an item, the item is no difference either.
    """
    inside = tuple(f"{path}/" for path in volatile)
    return sorted(
        path
        for path in old.keys() | new.keys()
        if old.get(path) != new.get(path)
        and path not in volatile
        and UNKNOWN not in (old.get(path), new.get(path))
        and not (path.startswith(inside) and not (path in old and path in new))
    )

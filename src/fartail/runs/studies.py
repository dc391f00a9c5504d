"""The store's record of each start of a study, which lets a later start take the same path."""

import sqlite3
import time
from dataclasses import dataclass

_SAME = "model = :model AND question = :question AND seed = :seed AND budget = :budget"


@dataclass(frozen=True)
class Start:
    """The runs up to number `after` are those that the study starts from. If it was `restarted`,
    its own runs from before that are among them."""

    connection: sqlite3.Connection
    id: int
    seed: int
    after: int
    restarted: bool
    key: dict[str, object]

    def own_runs(self) -> list[int]:
        """The good runs that earlier starts of the study made on this path."""
        found = self.connection.execute(
            "SELECT runs.id FROM (SELECT started, coalesce((SELECT min(started) FROM studies AS "
            f"later WHERE later.id > studies.id), 9e99) AS ended FROM studies WHERE {_SAME}) "
            "JOIN runs ON runs.finished BETWEEN started AND ended "
            "WHERE runs.model = :model AND runs.id > :after AND seconds > 0 AND status = 'ok'",
            {**self.key, "after": self.after},
        )
        return [run for (run,) in found]

    def first_lag(self) -> int | None:
        query = f"SELECT lag FROM studies WHERE {_SAME} AND lag IS NOT NULL ORDER BY id"
        first = self.connection.execute(query, self.key).fetchone()
        return int(first[0]) if first else None

    def record_lag(self, lag: int) -> None:
        self.connection.execute("UPDATE studies SET lag = ? WHERE id = ?", (lag, self.id))

    def restart(self) -> None:
        self.connection.execute(
            "UPDATE studies SET after_run = (SELECT max(id) FROM runs) WHERE id = ?", (self.id,)
        )

    def finish(self) -> None:
        self.connection.execute(
            "UPDATE studies SET finished = ? WHERE id = ?", (time.time(), self.id)
        )


def last_seed(connection: sqlite3.Connection, model: int) -> int | None:
    query = "SELECT seed FROM studies WHERE model = ? ORDER BY id DESC"
    last = connection.execute(query, (model,)).fetchone()
    return int(last[0]) if last else None


def start_study(
    connection: sqlite3.Connection, model: int, question: str, seed: int, budget: int
) -> Start:
    """A resumed study must see the same earlier runs as when it last started."""
    key = {"model": model, "question": question, "seed": str(seed), "budget": budget}
    after, restarted = connection.execute(
        "SELECT coalesce(max(after_run), (SELECT max(id) FROM runs), 0), "
        f"max(after_run) > min(after_run) FROM studies WHERE {_SAME}",
        key,
    ).fetchone()
    added = connection.execute(
        "INSERT INTO studies (model, question, seed, budget, after_run, started) "
        "VALUES (:model, :question, :seed, :budget, :after, :now)",
        {**key, "after": after, "now": time.time()},
    )
    return Start(connection, added.lastrowid or 0, seed, after, bool(restarted), key)

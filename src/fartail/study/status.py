"""`fartail status`: what a study's store holds. It loads no model, and runs nothing."""

import time
from pathlib import Path

from fartail.errors import InputError
from fartail.runs import store
from fartail.study.edits import edited_since
from fartail.study.places import store_of


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.3g} s"


def existing_store(path: Path) -> Path:
    if not path.exists() and not store_of(path).exists():
        raise InputError(f"{path}: does not exist.")
    return store_of(path) if path.suffix not in (".sqlite", ".db") else path


def describe(path: Path) -> str:
    with store.reading(existing_store(path)) as connection:
        fields = "model, description, budget, seed, started, finished"
        latest = store.latest_study(connection, fields)
        if not connection or not latest:
            return f"{path} has no runs yet."
        model, description, budget, seed, started, finished = latest
        groups = connection.execute(
            "SELECT model = ?, status, count(*), total(seconds), max(finished) "
            "FROM runs GROUP BY 1, 2",
            (model,),
        ).fetchall()
        reasons = connection.execute(
            "SELECT count(*), message FROM runs WHERE model = ? AND status != 'ok' GROUP BY 2 "
            "ORDER BY 1 DESC LIMIT 3",
            (model,),
        ).fetchall()
    own = [group[1:] for group in groups if group[0]]
    count, now = sum(group[1] for group in own), time.time()
    state = (
        f"finished {duration(now - finished)} ago"
        if finished
        else f"unfinished, started {duration(now - started)} ago"
    )
    lines = [
        f"{description}: {state}, with a budget of {budget:,} and seed {seed}",
        f"  {count:,} runs stored" + "".join(f", {group[1]:,} {group[0]}" for group in own),
    ]
    if count:
        mean, last = sum(group[2] for group in own) / count, max(group[3] for group in own)
        lines.append(f"  {duration(mean)} a run; the last ended {duration(max(0, now - last))} ago")
    lines += [f"  {times:,} x {reason}" for times, reason in reasons]
    if others := sum(group[2] for group in groups if not group[0]):
        lines.append(f"  {others:,} more are of cheap models, or of earlier versions of this one")
    if finished:
        lines += [
            f"  {file} has changed since it finished" for file in edited_since(path, finished)
        ]
    return "\n".join(lines)

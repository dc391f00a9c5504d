"""Where a table's heading is, and what divides its columns."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise, takewhile

from fartail.errors import InputError
from fartail.study.tabular.cells import is_missing, is_number, numeral
from fartail.study.tabular.splitting import (
    WHOLE,
    Rows,
    spaced_names,
    split,
    split_head,
    uncommented,
    usual_width,
)
from fartail.study.tabular.units import is_unit, split_heading, unit_in

# The lines that are searched for a heading, the rows of words that may come between it and its
# numbers, and the rows of numbers that it is judged by.
HEAD, _BETWEEN, _UNDER = 200, 4, 8


@dataclass(frozen=True)
class Layout:
    """`line` is the heading's. A table with no `names` starts after it. `rank` compares layouts:
    the names that were asked for and found, and then whether numbers stand under them."""

    delimiter: str
    line: int
    names: list[str]
    rank: tuple[int, bool] = (0, False)


def name_key(name: str) -> str:
    return " ".join(name.strip().removeprefix("'").casefold().split())


def of_text(lines: Sequence[str], wanted: Collection[str], several: bool) -> Layout:
    heads = {}
    for mark in (",", ";", "\t", "|", " "):
        try:
            heads[mark] = split_head(lines[:HEAD], mark)
        except csv.Error as error:
            raise InputError(f"is not a table: {error}.") from None
    found = _best(heads, wanted, lines)
    if found.delimiter == " " and found.rank[0] and not found.names:
        raise InputError(
            f"line {found.line}: its words do not match the columns under them one to one. Put "
            "commas or tabs between the columns, or give each a heading of one word."
        )
    return _one_column(found, lines, heads[found.delimiter], several)


def of_rows(rows: Rows, wanted: Collection[str]) -> Layout:
    return _best({"": dict(islice(rows.items(), HEAD))}, wanted, [])


def _best(heads: dict[str, Rows], wanted: Collection[str], lines: Sequence[str]) -> Layout:
    """The heading is the first row with most of the `wanted` names, or without those, the row of
    words that has most numbers under it."""
    keys, found = set(map(name_key, wanted)), []
    for order, (mark, head) in enumerate(heads.items()):
        numbers = {line: [is_number(cell) for cell in row] for line, row in head.items()}
        for line in head:
            if (keys or not any(numbers[line])) and (
                judged := _judge(mark, line, head, numbers, keys, lines)
            ):
                layout, count = judged
                key = (layout.rank, -line, count) if keys else (count, -line)
                found.append((key, -order, layout))
    if not found:
        return _best(heads, (), lines) if keys else _headless(heads)
    best = max(found, key=lambda entry: entry[:2])[2]
    if keys:
        return best
    head = heads[best.delimiter]
    return replace(best, line=next(line for line in head if head[line] == head[best.line]))


def _judge(
    mark: str,
    line: int,
    head: Rows,
    numbers: dict[int, list[bool]],
    keys: set[str],
    lines: Sequence[str],
) -> tuple[Layout, int] | None:
    """The layout that has this line for its heading, and the count of numbers that fit under it."""
    names = uncommented(head[line])
    later = [own for own in head if own > line]
    between = list(takewhile(lambda own: not any(numbers[own]), later))
    under = list(takewhile(lambda own: any(numbers[own]), later[len(between) :]))[:_UNDER]
    words = names
    if mark == " " and under:
        widths = (usual_width(head[own] for own in under), *(len(head[own]) for own in under))
        ways = (spaced_names(lines[line - 1], width) for width in dict.fromkeys(widths))
        names = next(filter(None, ways), [])
    elif under and re.fullmatch(r"[#%]+|.*:", names[0]) and len(names) > 1:
        # A word in front of the names, such as "Data:", heads no column.
        shifted = all(len(head[own]) < len(names) for own in under) and names[-1]
        names = names[1:] if shifted else names
    elif name_key(bare := names[0].rpartition(": ")[2]) in keys and name_key(names[0]) not in keys:
        names = [bare, *names[1:]]
    width = max((index + 1 for index, name in enumerate(names) if name), default=0)
    # A sheet's cells cannot slip, so remarks may stand beside its table.
    fitting = [own for own in under if not any(head[own][width : width + 1])]
    count = sum(sum(numbers[own][:width]) for own in fitting)
    if keys:
        if not (places := _places(names or words, keys)):
            return None
        sound = any(any(numbers[own][i : i + 1]) for own in fitting for i in places.values())
        # Of two rows with the name, the upper is a title.
        sound &= not any(len(_places(head[own], keys)) >= len(places) for own in between)
        return Layout(mark, line, names, (len(places), sound)), count
    if not count or len(between) > _BETWEEN or all(map(is_missing, names)):
        return None
    above = [head[own] for own in head if own < line]
    if not all(_is_under_heading(head[own]) for own in between):
        return None
    if above and _is_under_heading(head[line]) and _could_head(above[-1], width):
        return None
    if head[line] not in above and sum(_shape(row) == _shape(head[under[0]]) for row in above) > 1:
        return None
    return Layout(mark, line, names, (0, True)), count


def _places(names: list[str], keys: set[str]) -> dict[str, int]:
    return {
        key: index
        for index, name in enumerate(names)
        for key in keys & {name_key(name), name_key(split_heading(name)[0])}
    }


def is_rule(row: list[str]) -> bool:
    """Whether it is a line drawn across the table."""
    return row[0].startswith("```") or (
        row[0][:1] in "-=_+:" and bool(re.fullmatch(r"[=_+: -]*[=_-]{3}[=_+: -]*", " ".join(row)))
    )


def _is_under_heading(row: list[str]) -> bool:
    """Whether it holds units or a rule, and perhaps a label for them."""
    cells = [cell for cell in row if cell not in ("#", "%%")]
    units = [unit_in(cell) for cell in cells]
    labelled = len(cells) > 1 and any(units[1:])
    return None not in units[labelled:] or is_rule(row) or all(map(is_missing, row[1:] or row))


def _could_head(row: list[str], width: int) -> bool:
    return not any(map(is_number, row)) and len(row) >= width and bool(row[width - 1])


def _shape(row: list[str]) -> list[str]:
    return ["0" if is_number(cell) else re.sub(r"\d+", "0", cell) for cell in row]


def _headless(heads: dict[str, Rows]) -> Layout:
    """The table starts at the first row that has numbers where most rows do."""

    def count(mark: str) -> int:
        return sum(bool(numeral(cell)) for row in heads[mark].values() for cell in row)

    # A comma comes last, since it may be a decimal mark between any of the others.
    mark = max(sorted(heads, key=lambda mark: mark == ","), key=count)
    places = {
        line: frozenset(i for i, cell in enumerate(row) if is_number(cell))
        for line, row in heads[mark].items()
        if not row[0].startswith("#")
    }
    usual = Counter(filter(None, places.values())).most_common(1)
    first = next((line for line in places if usual and places[line] & usual[0][0]), 1)
    return Layout(mark, first - 1, [], (0, bool(usual)))


def _one_column(found: Layout, lines: Sequence[str], head: Rows, several: bool) -> Layout:
    """Lines such as "354,1" and "1 250" may be one number each, or two."""
    texts = {line: lines[line - 1].strip() for line in head if line > found.line}
    texts = {line: text for line, text in texts.items() if re.match(r"[+-]?\d", text)}
    named = (n for n in head if n > found.line and re.match(r'"[^"]*" +\S', lines[n - 1]))
    if found.delimiter != " " and len(found.names) == 1 and (line := next(named, None)):
        raise InputError(f"line {line} has 2 cells under a header of 1. Give each a heading.")
    pieces = [re.split("[, ]", text) for text in texts.values()]
    cut = next((line for line, text in texts.items() if re.search("[, ]", text)), None)
    if (several and not found.names) or not texts or not all(map(is_number, texts.values())):
        return found
    heading = lines[found.line - 1].strip() if found.names else ""
    names = uncommented(split([heading], WHOLE, 0).get(0, [])) if len(found.names) > 1 else None
    whole = replace(found, delimiter=WHOLE, names=names or found.names)
    starts = [int(own[0]) for own in pieces if own[1:] and own[0].isdecimal()]
    counts_up = len(starts) == len(texts) > 2 and all(b == a + 1 for a, b in pairwise(starts))
    if len(found.names) > 1:
        unit = found.names[1]
        if found.delimiter != "," or not cut or counts_up or not (unit[1:] and is_unit(unit)):
            return found
        if ", " in heading:
            return whole
    elif cut is None:
        return whole
    elif counts_up:
        if not found.names:
            return found
    elif found.names or any(not own[1:] or re.match(r"0\d", own[1]) for own in pieces):
        return whole
    raise InputError(
        f'line {cut}: "{texts[cut or 0]}" may be one number or two. Put a heading above each '
        "column, and use a decimal point."
    )

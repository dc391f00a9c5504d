"""Finds the tables that have a column of some name."""

from collections import Counter
from collections.abc import Callable

from fartail.models.reading import cells, headings
from fartail.models.reading.blocks import Block, Blocks
from fartail.models.reading.findings import Findings
from fartail.models.reading.layout import MOST_ALIGNED_COLUMNS, Layout, Row, is_missing, placed_in
from fartail.models.reading.lines import Kind, Line
from fartail.models.reading.numbers import Parser, suffix_advice
from fartail.models.reading.reading import UnreadableError
from fartail.validation import closest, listing

# How far below its heading a table may start.
_MOST_LINES_TO_FIRST_ROW = 12
_MOST_LINES_FOR_A_HINT = 200
_MOST_HEADING_LINES = 3
_ROWS_UNDER_NUMBERS = 50


def named_blocks(lines: list[Line], name: str, findings: Findings) -> list[Block]:
    name = " ".join(name.split())
    key = (headings.without_unit(name).split() or [name])[0].casefold()
    blocks, layout, misfits = Blocks(), None, list[UnreadableError]()
    for position, line in enumerate(lines):
        if line.kind is not Kind.NUMBERS and key in line.text.casefold():
            if layout and any(line.cells == heading.cells for heading in layout.headings):
                blocks.head(line)
                continue
            is_row = layout is not None and layout.fit(line) is not None
            try:
                found = None if is_row else _layout_under(lines, position, name, findings)
            except _MisfitError as misfit:
                misfits.append(misfit)
                found = None
            if found and not (blocks.is_open and _is_remark(line, found, layout)):
                layout = found
                blocks.head(line)
                continue
        blocks.add(line, layout)
    found_blocks = blocks.finished()
    if not found_blocks:
        raise (
            UnreadableError(*misfits[-1].args)
            if misfits
            else _not_found(lines, name, findings.source)
        )
    # Two lines of a log can pass for a heading and one labelled row.
    solid = [b for b in found_blocks if not b.layout.is_labelled or b.rows[1:]]
    layouts = {id(block.layout) for block in solid or found_blocks}
    if misfits:
        findings.note("misfit", f"One table was left out. {misfits[0]}")
    return [block for block in found_blocks if id(block.layout) in layouts]


class _MisfitError(UnreadableError):
    """The name is among the headings, but the rows do not fit them."""


def _is_remark(line: Line, found: Layout, current: Layout | None) -> bool:
    """Straight under a row, a line with the name is a new heading only if it shares another."""
    if current is None or found.width != current.width:
        return False
    return len(set(line.cells) & set(current.headings[-1].cells)) < min(2, found.width)


def _layout_under(lines: list[Line], position: int, name: str, findings: Findings) -> Layout | None:
    heading, between = lines[position], list[Line]()
    if heading.is_message or _is_statement(heading, findings.parse):
        return None
    is_named = _names(heading, name)
    for start in range(position + 1, min(len(lines), position + _MOST_LINES_TO_FIRST_ROW)):
        line = lines[start]
        if line.is_empty or line.is_message or line.is_page_mark or _is_rule(line, heading):
            continue
        if line.kind is not Kind.NUMBERS and _names(line, name) and not line.is_units:
            if line.kind is not Kind.MIXED or heading.kind is Kind.MIXED:
                return None
        elif line.kind in (Kind.WORDS, Kind.COMMENT) or line.is_units:
            between.append(line)
            continue
        if _is_subtitle(lines, start, findings.parse):
            continue
        stack = [*_above(lines, position), heading, *between[: _MOST_HEADING_LINES - 1]]
        # A line that has numbers itself is seldom a heading, and a log may have thousands.
        run = _run(lines, start, _ROWS_UNDER_NUMBERS if heading.kind is Kind.MIXED else len(lines))
        for row in _samples(run, heading, findings.parse):
            if layout := _layout(stack, heading, row, name, findings):
                layout.short_widths = _short_widths(run, layout.width) if layout.delimiter else ()
                return layout
        if layout := _ruled_layout(heading, lines[position + 1], run, name, findings):
            return layout
        if findings.parse(line.cells[0]) is not None or line.kind is Kind.NUMBERS:
            if is_named and not any(not other.is_units for other in between):
                raise _misfit(heading, line, name, findings.source)
            return None
    return None


def _is_subtitle(lines: list[Line], position: int, parse: Parser) -> bool:
    """A line such as "time = 1" between the headings and rows of numbers alone."""
    line = lines[position]
    if line.kind is not Kind.MIXED or line.delimiter or parse(line.cells[0]) is not None:
        return False
    following = next((other for other in lines[position + 1 : position + 3] if other.cells), line)
    return following.kind is Kind.NUMBERS or "=" in line.cells


def _is_rule(line: Line, heading: Line) -> bool:
    return line.is_asterisks and len(heading.cells) > 1


def _is_statement(line: Line, parse: Parser) -> bool:
    """As in "peak stress = 5" or "stress 5 MPa", where a heading has "Mode 1  Mode 2"."""
    if line.kind is not Kind.MIXED or line.delimiter:
        return False
    return any(
        parse(cell) is not None and (not cell.isdigit() or before[-1] in "=:")
        for before, cell in zip([" ", *line.cells], line.cells, strict=False)
        if before and cell.lower() not in ("inf", "nan")
    )


def _names(line: Line, name: str) -> bool:
    if headings.without_unit(name).casefold() not in " ".join(line.text.casefold().split()):
        return False
    return any(_matching([[h] for h in split], name) for split in headings.splits(line, name))


def _above(lines: list[Line], position: int) -> list[Line]:
    found = list[Line]()
    for line in reversed(lines[max(0, position - _MOST_HEADING_LINES + 1) : position]):
        if line.kind not in (Kind.WORDS, Kind.COMMENT):
            break
        found.insert(0, line)
    return found


def _run(lines: list[Line], start: int, most: int) -> list[Line]:
    """The first row, and those like it that follow without a break."""
    kinds, end = (Kind.NUMBERS, lines[start].kind), start + 1
    while end < min(len(lines), start + most) and lines[end].kind in kinds:
        end += 1
    return lines[start:end]


def _samples(run: list[Line], heading: Line, parse: Parser) -> list[Row]:
    """Splits of the first row and of the fullest one, any of which may fit the heading."""
    first = fullest = run[0]
    most = len(first.cells) - first.cells.count("")
    for line in run:
        filled = len(line.cells) - line.cells.count("")
        if filled > most and not line.is_message and not line.is_summary:
            fullest, most = line, filled
    rows = []
    for line in dict.fromkeys((fullest, first)):
        regrouped = cells.regroupings(line.text, line.delimiter, parse)
        if line.kind is Kind.NUMBERS:
            ways = [line.cells, *regrouped]
        else:
            ways = [*regrouped, line.cells, cells.with_words_joined(line.cells, parse)]
            ways.append(cells.without_units(line.cells, parse))
        rows += [Row(line, list(way)) for way in dict.fromkeys(map(tuple, ways)) if way]
    if cells.is_padded(heading.text) and not first.delimiter:
        fields = cells.sliced(first.text, cells.phrase_spans(heading.text))
        if fields and all("." in field for field in fields[1:]) and None not in map(parse, fields):
            rows.append(Row(first, fields))
    return rows


def _short_widths(run: list[Line], width: int) -> set[int]:
    """One short row among full ones has lost a cell. Several have columns that are blank."""
    counts = Counter(len(line.cells) for line in [run[0], *run])
    return {short for short, count in counts.items() if short < width and count > 1}


def _layout(
    stack: list[Line], heading: Line, row: Row, name: str, findings: Findings
) -> Layout | None:
    tiers = {line: headings.labels(line, row, name, partial=len(stack) > 1) for line in stack}
    own = tiers[heading]
    filled = [tier for tier in tiers.values() if tier]
    if not own or not all(
        any(tier[i] for tier in filled) for i in range(1, len(own)) if row.cells[i]
    ):
        return None
    stacked = [[tier[i] for tier in filled if tier[i]] for i in range(len(own))]
    names = [
        [label, *(" ".join(parts[i:j]) for j in range(len(parts) + 1) for i in range(j - 1))]
        for label, parts in zip(own, stacked, strict=True)
    ]
    if not (matching := _matching(names, name)):
        return None
    index, parse = matching[0], findings.parse
    wanted = row.cells[index]
    if parse(wanted) is None and not is_missing(wanted):
        if wanted[:1] in ("(", "[") and row.line.kind is Kind.NUMBERS:
            raise _MisfitError(
                f'Column "{name}" of {findings.source} holds vectors, such as {wanted}. Give the '
                "column by its number, counting each entry of a vector as one."
            )
        return None
    if matching[1:]:
        both = listing(f'"{" ".join(stacked[i])}" (column {i + 1})' for i in matching)
        raise UnreadableError(
            f'In {findings.source}, "{name}" could be any of {both}. Give the heading in full, or '
            "the column's number."
        )
    lower = [
        line for line in stack[stack.index(heading) + 1 :] if tiers[line] and not line.is_units
    ]
    is_upper = bool(lower) and bool(_matching([[own[index]]], name))
    if is_upper and not (all(own[1:]) and (heading.delimiter or cells.is_padded(heading.text))):
        findings.note(
            "heading",
            f"In {findings.source}, {heading} was taken for a table's headings, though {lower[-1]} "
            "comes between it and the rows. If that is wrong, give the column by its number.",
        )
    used = [line for line in stack if tiers[line] and line is not heading]
    spans = headings.heading_spans(heading, len(own))
    return Layout(row, index, parse, [*used, heading], spans, may_be_wrapped=bool(lower))


def _ruled_layout(
    heading: Line, rule: Line, run: list[Line], name: str, findings: Findings
) -> Layout | None:
    """A rule in pieces shows the columns, even where headings and numbers do not line up."""
    columns = cells.spans(rule.text) if rule.kind is Kind.RULE else []
    if not 1 < len(columns) <= MOST_ALIGNED_COLUMNS:
        return None
    fullest = max(run, key=lambda line: len(line.cells))
    labels = placed_in(heading.text, cells.phrase_spans(heading.text), columns, len(columns))
    row = placed_in(fullest.text, cells.spans(fullest.text), columns, len(columns))
    matching = _matching([[label] for label in labels or []], name)
    if row is None or len(matching) != 1:
        return None
    sample = Row(fullest, row)
    return Layout(sample, matching[0], findings.parse, [heading], columns, may_be_wrapped=False)


def _matching(columns: list[list[str]], name: str) -> list[int]:
    """The columns that go by the name: exactly, or else in another case, or else but for a unit."""
    bare = headings.without_unit(name)
    tests: list[Callable[[str], bool]] = [
        lambda label: label == name,
        lambda label: label.casefold() == name.casefold(),
        lambda label: headings.without_unit(label) == name,
        lambda label: headings.without_unit(label).casefold() == name.casefold(),
        lambda label: _plain(label) == _plain(name),
        lambda label: label == bare != "",
    ]
    for test in tests:
        if found := [i for i, labels in enumerate(columns) if any(map(test, labels))]:
            return found
    return []


def _plain(heading: str) -> str:
    return "".join(heading.split()).casefold().replace("[", "(").replace("]", ")")


def _misfit(heading: Line, row: Line, name: str, source: str) -> _MisfitError:
    if cells.has_decimal_commas(row.text):
        return _MisfitError(f"{source} has decimal commas. Run the solver with LC_ALL=C.")
    advice = suffix_advice(row.cells) or " Give the column by its number, or use a pattern."
    return _MisfitError(
        f"Line {row.number} of {source}, {row}, does not fit the headings {heading} with a number "
        f'under "{name}".{advice}'
    )


def _not_found(lines: list[Line], name: str, source: str) -> UnreadableError:
    texts = [line for line in lines if line.is_text]
    if heading := next((line for line in texts if _names(line, name)), None):
        return UnreadableError(f'{source} has no rows of numbers under "{name}" in {heading}.')
    words = {word for line in texts[:_MOST_LINES_FOR_A_HINT] for word in headings.splits(line)[0]}
    hint = f' Did you mean "{near}"?' if (near := closest(name, sorted(words))) else ""
    return UnreadableError(f'{source} has no column headed "{name}".{hint}')

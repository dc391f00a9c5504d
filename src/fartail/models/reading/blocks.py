"""Runs of rows, and the lines between them."""

from dataclasses import dataclass, field

from fartail.models.reading.layout import Layout, Row
from fartail.models.reading.lines import Kind, Line
from fartail.models.reading.vocabulary import masked

# A title may be parted from the rows by headings and units.
_TITLE_LINES = 4


@dataclass(eq=False)
class Block:
    """Rows with nothing but blank lines and rules between them."""

    layout: Layout
    above: list[Line]
    is_headed: bool
    rows: list[Row] = field(default_factory=list)
    below: list[Line] = field(default_factory=list)
    # The rows that a blank line or a rule parts from the one before, with that line.
    breaks: dict[Line, Line] = field(default_factory=dict)

    def lead(self, position: int) -> float | None:
        """The first cell of a row, which in most tables counts steps, times or nodes."""
        return self.layout.parse(self.rows[position].cells[0])

    def leads_on_to(self, lead: float | None) -> bool | None:
        """Whether a row that starts so goes on with the count. None if there is no count."""
        first, last = self.lead(0), self.lead(-1)
        before = self.lead(-2) if self.rows[1:] else last
        if lead is None or first is None or last is None or before is None:
            return None
        if first <= before <= last:
            return lead > last or (lead == last == before and len(self.rows) > 1)
        return lead < last if first >= before >= last else None


class Blocks:
    """Gathers blocks from the lines of a file, as they come."""

    def __init__(self) -> None:
        self._blocks, self._gap = list[Block](), list[Line]()
        self._is_headed, self._is_parted = False, True
        self._titles = dict[str, str]()

    @property
    def is_open(self) -> bool:
        """Whether the latest line was a row."""
        return bool(self._blocks) and not self._gap

    def head(self, line: Line) -> None:
        self._gap.append(line)
        self._is_headed = self._is_parted = True

    def add(self, line: Line, layout: Layout | None) -> None:
        row = layout.fit(line) if layout and line.cells else None
        if row is None or layout is None or (line.kind is Kind.MIXED and self._is_title(row)):
            self._gap.append(line)
            self._is_parted |= bool(line.cells) or line.marked
            return
        if self._is_parted:
            if not self._blocks:
                self._titles = _titles(self._gap, layout)
            self._close()
            self._blocks.append(Block(layout, self._gap, self._is_headed))
            self._gap, self._is_headed, self._is_parted = [], False, False
        elif self._gap:
            self._blocks[-1].breaks[line] = self._gap[-1]
            self._gap = []
        self._blocks[-1].rows.append(row)

    def finished(self) -> list[Block]:
        self._close()
        return self._blocks

    def _is_title(self, row: Row) -> bool:
        """A line such as "step 2" is a row only if it touches one, and its like heads no block."""
        line = row.line
        if row.doubtful and not row.is_sparse and not self.is_open:
            return True
        return line.cells[0] in self._titles and self._titles[line.cells[0]] == masked(line.text)

    def _close(self) -> None:
        """Sparse rows with no full one among them, and no heading, line up by chance."""
        if not self._blocks:
            return
        block = self._blocks[-1]
        if not block.is_headed and all(row.is_sparse for row in block.rows):
            texts = (line for line in reversed(block.above) if line.cells)
            if not all(line.is_message or line.is_page_mark for line in texts):
                block.above.extend([*(row.line for row in block.rows), *self._gap])
                self._gap = self._blocks.pop().above
                return
        block.below = self._gap


def _titles(above: list[Line], layout: Layout) -> dict[str, str]:
    """The lines such as "Case 1", by their first word. The rows of an earlier table are none."""
    texts, found = [line for line in above if line.cells], {}
    for i, line in list(enumerate(texts))[-_TITLE_LINES:]:
        if line.kind is not Kind.MIXED or line.cells[0][:1].isdigit():
            continue
        near = texts[max(0, i - 1) : i] + [t for t in texts[i + 1 : i + 2] if t.kind is Kind.MIXED]
        is_in_table = any(len(other.cells) == len(line.cells) for other in near)
        if not layout.is_labelled or (line.cells[-1].isdigit() and not is_in_table):
            found[line.cells[0]] = masked(line.text)
    return found

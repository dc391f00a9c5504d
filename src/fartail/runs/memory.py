"""Remembers runs' outputs, so that no deck is run twice and a result's samples can have them."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from fartail.arrays import Floats, Ints, Mask
from fartail.inputs.space import Space, positions
from fartail.models.model import Finished, Outputs
from fartail.runs.archive import Archive
from fartail.runs.measure import Measure
from fartail.runs.records import keys_of
from fartail.runs.true_runs import TrueRuns, Watch

_MOST_OUTPUT_VALUES, _MOST_POINT_VALUES = 15_000_000, 4_000_000
_MOST_VALUES_AT_ONCE = 1_000_000


def _none() -> Ints:
    return np.empty(0, dtype=int)


@dataclass(slots=True)
class Request:
    """Points that were submitted together, of which the first `done` are settled.

    The `new` ones have runs of their own, which follow `start` others. The `twins` wait for an
    earlier point's run of the same deck. If it `holds` outputs, `flat` has them from the first
    good run on."""

    points: Floats
    rows: Floats
    decks: Ints
    values: Floats
    good: Mask
    holds: bool
    flat: Floats | None = None
    start: int = 0
    done: int = 0
    new: Ints = field(default_factory=_none)
    twins: Ints = field(default_factory=_none)


class Memory:
    """A deck is the values of the inputs that reach the model. When there is no room for every
    run, those that the question's `measure` prizes stay.

    `undefined` counts the points at which a formula had no value, though no run failed.
    `shown` says whether a good run is among those that have been waited for. Others that happen to
    have ended do not count, since nothing may depend on the order in which runs end.
    """

    def __init__(self, runs: TrueRuns, space: Space, measure: Measure) -> None:
        self._runs, self._response, self._space, self._measure = runs, runs.response, space, measure
        uses = runs.runner.uses
        self._deck = positions(space.columns, [n for n in space.columns if not uses or n in uses])
        self._derived = positions(space.columns, [*space.derived, *space.kinds.parents])
        self._outputs, self._decks = Archive(_MOST_OUTPUT_VALUES), Archive(_MOST_POINT_VALUES)
        self.undefined = 0
        self.example = ""
        self.shown = False
        self._open = deque[Request]()

    def submit(self, points: Floats, rows: Floats, watch: Watch | None, *, hold: bool) -> Request:
        """With `hold`, the request keeps the outputs that the formulas name."""
        values = np.full((len(rows), self._response.width), np.nan)
        decks, good = keys_of(rows[:, self._deck]), np.zeros(len(rows), dtype=bool)
        request = Request(points, rows, decks, values, good, hold, start=self._runs.calls)
        wanted = np.flatnonzero(np.isfinite(rows[:, self._derived]).all(axis=1))
        under_way = [other.decks[other.new] for other in self._open]
        request.new, request.twins = self._start(request, wanted, under_way, watch)
        self._open.append(request)
        return request

    def wait(self, request: Request, end: int) -> None:
        """Until its first `end` points are settled, and all that were submitted before them."""
        while request.done < end:
            oldest = self._open[0]
            self._settle(oldest, end if oldest is request else len(oldest.rows))

    def finish(self) -> None:
        while self._open:
            self._settle(self._open[0], len(self._open[0].rows))

    def outputs_at(self, points: Floats, among: Mask) -> tuple[Mask, Outputs]:
        """Which of these points it has runs for, and those runs' outputs."""
        found, decks = self._decks.find(keys_of(points))
        keys = decks.get("deck", np.empty(0, np.int64))[among[found]]
        found &= among
        found[found.copy()], outputs = self._find(keys)
        return found, outputs

    def values_at(self, points: Floats, among: Mask) -> tuple[Mask, Floats]:
        """The same with every point's values, which are NaN where there is no run."""
        found = np.zeros(len(points), dtype=bool)
        values = np.full((len(points), self._response.width), np.nan)
        for some in self._in_parts(np.flatnonzero(among)):
            found[some], outputs = self.outputs_at(points[some], among[some])
            known = some[found[some]]
            values[known] = self._values(self._space.values(points[known]), outputs)[0]
        return found, values

    def _find(self, decks: Ints) -> tuple[Mask, Outputs]:
        """With every output that the model has been seen to have."""
        found, outputs = self._outputs.find(decks)
        return found, {
            name: outputs[name] if name in outputs else np.full((found.sum(), *shape), np.nan)
            for name, shape in self._response.shapes.items()
        }

    def _in_parts(self, indices: Ints) -> list[Ints]:
        size = sum(int(np.prod(shape)) for shape in self._response.shapes.values())
        step = max(1, _MOST_VALUES_AT_ONCE // (size or 1))
        return [indices[start : start + step] for start in range(0, len(indices), step)]

    def _start(
        self, request: Request, wanted: Ints, under_way: list[Ints], watch: Watch | None
    ) -> tuple[Ints, Ints]:
        """Answers the `wanted` points that it can, and returns the new ones and the twins."""
        rows, decks, missing = request.rows, request.decks, [wanted[:0]]
        for some in self._in_parts(wanted):
            found, outputs = self._find(decks[some])
            if len(known := some[found]):
                self._fill(request, known, outputs, *self._values(rows[known], outputs))
            missing.append(some[~found])
        wanted = np.concatenate(missing)
        first = np.zeros(len(wanted), dtype=bool)
        first[np.unique(decks[wanted], return_index=True)[1]] = True
        if under_way:
            first &= ~np.isin(decks[wanted], np.concatenate(under_way))

        def keep(where: Ints, outputs: Outputs, values: Floats, good: Mask) -> None:
            self._fill(request, at := new[where], outputs, values, good)
            self._outputs.add(decks[at], self._response.even(outputs), self._measure.prizes(values))

        if len(new := wanted[first]):
            self._runs.submit(rows[new], watch if len(new) == len(rows) else None, keep)
        return new, wanted[~first]

    def _settle(self, request: Request, end: int) -> None:
        part, twins = slice(request.done, end), request.twins
        if runs := int(request.new.searchsorted(end)):
            self._runs.wait(request.start + runs)
        if len(twins):
            twins, request.twins = twins[twins < end], twins[twins >= end]
        while len(twins):
            # A deck that there was no room to remember is run again.
            again, twins = self._start(request, twins, [], None)
            if len(again):
                self._runs.wait(self._runs.calls)
        values, good, rows = request.values[part], request.good[part], request.rows[part]
        keys = keys_of(request.points[part])
        self._decks.add(keys, {"deck": request.decks[part]}, self._measure.prizes(values))
        self.shown = self.shown or bool(good.any())
        if (undefined := np.isnan(self._measure.preview(values))).any():
            undefined &= good | ~np.isfinite(rows[:, self._derived]).all(axis=1)
        if undefined.any():
            self.undefined += int(undefined.sum())
            self.example = self.example or self._space.describe_row(rows[undefined.argmax()])
        request.done = end
        if end == len(request.rows):
            self._open.popleft()

    def _fill(
        self, request: Request, at: Ints, outputs: Outputs, values: Floats, good: Mask
    ) -> None:
        request.values[at], request.good[at] = values, good
        if request.holds:
            request.flat = self._filled(request.flat, len(request.rows), at, outputs, good)

    def _filled(
        self, flat: Floats | None, count: int, at: Ints, outputs: Outputs, good: Mask
    ) -> Floats | None:
        if good.any():
            flat = np.full((count, self._response.flat_width), np.nan) if flat is None else flat
            flat[at[good]] = self._response.flat(outputs, good)
        return flat

    def _values(self, rows: Floats, outputs: Outputs) -> tuple[Floats, Mask]:
        """With which of the runs are good."""
        good = Finished(outputs, len(rows)).good(self._response.needed)
        return self._response.values(rows, outputs, good), good

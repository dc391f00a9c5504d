"""Remembers runs' outputs, so that no deck is run twice and a result's samples can have them."""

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


class Memory:
    """A deck is the values of the inputs that reach the model. When there is no room for every
    run, those that the question's `measure` prizes stay.

    `undefined` counts the points at which a formula had no value, though no run failed.
    """

    def __init__(self, runs: TrueRuns, space: Space, measure: Measure) -> None:
        self._runs, self._response, self._space, self._measure = runs, runs.response, space, measure
        uses = runs.runner.uses
        self._deck = positions(space.columns, [n for n in space.columns if not uses or n in uses])
        self._derived = positions(space.columns, space.derived)
        self._outputs, self._decks = Archive(_MOST_OUTPUT_VALUES), Archive(_MOST_POINT_VALUES)
        self.undefined = 0
        self.example = ""

    def values(self, points: Floats, rows: Floats, watch: Watch | None) -> Floats:
        decks = keys_of(rows[:, self._deck])
        values = np.full((len(rows), self._response.width), np.nan)
        failed = np.zeros(len(rows), dtype=bool)
        wanted = np.flatnonzero(np.isfinite(rows[:, self._derived]).all(axis=1))
        while len(wanted):
            missing = []
            for some in self._in_parts(wanted):
                found, outputs = self._find(decks[some])
                if len(known := some[found]):
                    values[known], failed[known] = self._values(rows[known], outputs)
                missing.append(some[~found])
            wanted = np.concatenate(missing)
            first = np.zeros(len(wanted), dtype=bool)
            first[np.unique(decks[wanted], return_index=True)[1]] = True
            if len(new := wanted[first]):
                seen = watch if len(new) == len(rows) else None
                values[new], failed[new] = self._run(rows[new], decks[new], seen)
            wanted = wanted[~first]
        self._decks.add(keys_of(points), {"deck": decks}, self._measure.prizes(values))
        if (undefined := np.isnan(self._measure.preview(values)) & ~failed).any():
            self.undefined += int(undefined.sum())
            self.example = self.example or self._space.describe_row(rows[undefined.argmax()])
        return values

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

    def _run(self, rows: Floats, decks: Ints, watch: Watch | None) -> tuple[Floats, Mask]:
        failed = np.zeros(len(rows), dtype=bool)

        def keep(where: Ints, outputs: Outputs, values: Floats, good: Mask) -> None:
            failed[where] = ~good
            self._outputs.add(
                decks[where], self._response.even(outputs), self._measure.prizes(values)
            )

        return self._runs.run(rows, watch, keep), failed

    def _values(self, rows: Floats, outputs: Outputs) -> tuple[Floats, Mask]:
        """With which of the runs failed."""
        good = Finished(outputs, len(rows)).good(self._response.needed)
        return self._response.values(rows, outputs, good), ~good

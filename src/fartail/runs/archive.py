"""Arrays by a 64-bit key, in bounded memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fartail.arrays import Ints, Mask

# Blocks are merged up to this many values, so that a search meets few and a merge copies little.
_BLOCK = 1_000_000

Arrays = dict[str, NDArray[Any]]


class _Block(NamedTuple):
    keys: Ints
    prized: Mask
    arrays: Arrays

    @property
    def size(self) -> int:
        return len(self.keys) + sum(array.size for array in self.arrays.values())

    def select(self, some: Ints | Mask) -> "_Block":
        arrays = {name: array[some] for name, array in self.arrays.items()}
        return _Block(self.keys[some], self.prized[some], arrays)


class Archive:
    """Once it holds `capacity` values it keeps only prized entries, and then ever fewer of those.
    Their keys decide which, so what is left is a fair sample."""

    def __init__(self, capacity: int) -> None:
        self._capacity, self._size = capacity, 0
        self._blocks: list[_Block] = []
        self._thinnings = 0

    def add(self, keys: Ints, arrays: Arrays, prized: Mask) -> None:
        block = self._thinned(_Block(keys, prized, arrays))
        self._size += block.size
        parts = [block]
        while self._blocks and self._blocks[-1].size <= min(_BLOCK, sum(p.size for p in parts)):
            parts.append(self._blocks.pop())
        if len((block := _merged(parts)).keys):
            self._blocks.append(block)
        while self._size > self._capacity:
            self._thinnings += 1
            for index, block in enumerate(self._blocks):
                self._blocks[index] = self._thinned(block)
            self._blocks = [block for block in self._blocks if len(block.keys)]
            self._size = sum(block.size for block in self._blocks)

    def find(self, keys: Ints) -> tuple[Mask, Arrays]:
        """Which keys it has, and their entries. An array that an entry lacks is NaN there."""
        found, hits = np.zeros(len(keys), dtype=bool), []
        for block in self._blocks:
            at = np.minimum(block.keys.searchsorted(keys), len(block.keys) - 1)
            if (here := block.keys[at] == keys).any():
                found |= here
                hits.append((block, here, at[here]))
        places, arrays = np.cumsum(found) - 1, Arrays()
        for block, here, at in hits:
            for name, array in block.arrays.items():
                if name not in arrays:
                    arrays[name] = _blank(array, int(places[-1]) + 1)
                arrays[name][places[here]] = array[at]
        return found, arrays

    def _thinned(self, block: _Block) -> _Block:
        if not self._thinnings:
            return block
        return block.select(block.prized & (block.keys % 2 ** (self._thinnings - 1) == 0))


def _blank(like: NDArray[Any], count: int) -> NDArray[Any]:
    return np.full((count, *like.shape[1:]), np.nan if like.dtype.kind == "f" else 0, like.dtype)


def _merged(parts: list[_Block]) -> _Block:
    """One block, sorted by key."""
    kinds = {name: array for part in parts for name, array in part.arrays.items()}
    arrays = {
        name: np.concatenate(
            [p.arrays[name] if name in p.arrays else _blank(like, len(p.keys)) for p in parts]
        )
        for name, like in kinds.items()
    }
    keys, prized = (np.concatenate([part[field] for part in parts]) for field in (0, 1))
    return _Block(keys, prized, arrays).select(np.argsort(keys, kind="stable"))

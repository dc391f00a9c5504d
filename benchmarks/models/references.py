"""Makes references.json by direct Monte Carlo, with none of fartail's methods.

Usage: python -m benchmarks.models.references [NAME ...]
"""

import json
import sys
import zlib

import numpy as np

from benchmarks.models import development, held_out
from benchmarks.models.definition import REFERENCES, Definition

# Enough for a relative error of 1%. Stopping at a count biases the estimate by about 1 / HITS.
HITS, BATCH = 10_000, 5_000


def sample(definition: Definition) -> dict[str, float]:
    rng = np.random.Generator(np.random.SFC64(zlib.crc32(definition.name.encode())))
    inputs, hits, draws = definition.inputs, 0, 0
    while hits < HITS:
        y = definition.model(inputs.from_normal(rng.standard_normal((BATCH, inputs.dimension))))
        if not np.isfinite(y).all():
            raise ArithmeticError(f"{definition.name} returned a response that is not finite.")
        hits += int((y.reshape(BATCH, -1) > definition.limit).any(axis=1).sum())
        draws += BATCH
    error = round(((1 - hits / draws) / hits) ** 0.5, 4)
    return {"limit": definition.limit, "draws": draws, "hits": hits, "relative_error": error}


def main(wanted: list[str]) -> None:
    known = development.MODELS | held_out.MODELS
    if set(wanted) - set(known):
        sys.exit(f"The models are: {', '.join(known)}")
    entries = json.loads(REFERENCES.read_text("utf-8")) if REFERENCES.exists() else {}
    for name in wanted or known:
        entries[name] = sample(known[name])
        print(name, entries[name], flush=True)
        REFERENCES.write_text(json.dumps(entries, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])

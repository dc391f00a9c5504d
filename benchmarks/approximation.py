"""FORM and SORM beside those of OpenTURNS."""

import numpy as np

import fartail as ft
from benchmarks import openturns_peer
from benchmarks.campaign import Counted, table

# The reference problems with one region, and a limit state that is smooth at its design point.
SMOOTH = (
    "RP8",
    "RP22",
    "RP24",
    "RP31",
    "RP38",
    "RP53",
    "RP54",
    "RP60",
    "RP107",
    "R-S",
    "axial-beam",
)


def _ours(name: str, method: ft.FORM) -> tuple[float, int]:
    problem = ft.problems.get(name)
    model = Counted(problem.model, problem.inputs)
    result = ft.probability(model, problem.inputs, below=0, budget=5000, method=method, seed=0)
    return result.estimate.value, model.calls


def reference() -> str:
    rows = []
    for name in SMOOTH:
        row = [name]
        for order, method in (("FORM", ft.FORM), ("SORM", ft.SORM)):
            value, runs = _ours(name, method())
            peers = [openturns_peer.approximate(name, order, s) for s in ("Cobyla", "AbdoRackwitz")]
            gaps = [f"{abs(value / peer - 1):.2%}" for peer, _ in peers if np.isfinite(peer)]
            row += [
                f"{value / ft.problems.get(name).probability:.2f}",
                gaps[0] if gaps else "-",
                f"{runs} ({_ours(name, method(starts=1))[1]})",
                ", ".join(f"{n:,}" if np.isfinite(peer) else "fails" for peer, n in peers),
            ]
        rows.append(row)
    columns = ("/ truth", "Gap", "Runs", "OpenTURNS's")
    header = [f"{order} {c}" if c[0] == "/" else c for order in ("FORM", "SORM") for c in columns]
    return table(("Problem", *header), rows)

"""Error against runs on the engineering models, beside Pystra and OpenTURNS."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks import engineering_peers
from benchmarks.campaign import table
from benchmarks.engineering import SEEDS, SUMMARISED, campaign, figures

PLOT = Path(__file__).parent.parent / "docs" / "error-against-runs.png"


def peers() -> str:
    openturns = engineering_peers.openturns_errors()
    errors = {
        "fartail": {n: {name: figures(campaign(name, n))[0] for name in SUMMARISED} for n in SEEDS},
        "OpenTURNS's best method": {n: found for n, (_, found) in openturns.items()},
        "Pystra's active learning": engineering_peers.pystra_errors(),
    }
    figure, rows = Figure(figsize=(6.4, 4), layout="constrained"), []
    axes = figure.subplots()
    for k, (label, by_runs) in enumerate(errors.items()):
        runs, each = (
            np.array(list(by_runs)),
            np.array([list(own.values()) for own in by_runs.values()]),
        )
        places = runs * 1.05 ** (k - 1)
        axes.plot(places, np.median(each, axis=1), "o-", color=f"C{k}", label=label)
        axes.plot(places, each, ".", color=f"C{k}", alpha=0.35)
        cells = {
            n: f"{np.median(own):.3f} / {own.max():.2f}" for n, own in zip(runs, each, strict=True)
        }
        rows.append((label, *(cells.get(n, "-") for n in openturns)))
    axes.set(
        xscale="log", yscale="log", xlabel="true runs", ylabel="relative error of the probability"
    )
    axes.set_xticks(list(openturns), [f"{n:,}" for n in openturns])
    axes.set_title("Eight engineering models: each one, and their median", fontsize="medium")
    axes.legend(frameon=False, loc="upper right")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(PLOT, dpi=110)
    rows.append(("That method", *(name for name, _ in openturns.values())))
    return table(("", *(f"{n:,} runs" for n in openturns)), [*rows[:2], rows[3], rows[2]])

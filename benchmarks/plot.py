"""The picture of time and memory against the peers."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.measure import Measurement

_COLOURS = ("#1b6ca8", "#b8b8b8")


def plot_against_peers(
    results: Mapping[str, Mapping[str, Sequence[Measurement]]], path: Path
) -> None:
    """`results[peer][kind]` holds our measurement and then the peer's."""
    pairs = {
        f"{kind}\nagainst {peer}": runs
        for peer, by_kind in results.items()
        for kind, runs in by_kind.items()
    }
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = (
        ("seconds", "Time, whole process (s)", "%.1f"),
        ("gigabytes", "Peak memory (GB)", "%.2f"),
    )
    for axes, (quantity, title, style) in zip(
        figure.subplots(1, 2, sharey=True), panels, strict=True
    ):
        for side, name in enumerate(("fewpass", "in-memory solver")):
            values = [getattr(runs[side], quantity) for runs in pairs.values()]
            places = np.arange(len(pairs)) + 0.38 * side - 0.19
            bars = axes.barh(places, values, 0.36, color=_COLOURS[side], label=name)
            axes.bar_label(bars, fmt=style, padding=3)
        axes.set(
            title=title, yticks=range(len(pairs)), yticklabels=pairs, ylim=(len(pairs) - 0.5, -0.5)
        )
        axes.margins(x=0.15)
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    figure.savefig(path, dpi=110)

"""The picture that `compare --plot` draws: matching size against passes."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from itertools import cycle
from pathlib import PurePath
from typing import Any

from fewpass.cli.wording import counted
from fewpass.connectors.storage.files import Outputs, check_writable
from fewpass.errors import InputError

FORMATS = ("png", "svg", "pdf")

#: With more passes than this, a linear axis would crowd most algorithms into its first tenth.
MOST_PASSES_ON_A_LINEAR_AXIS = 20

#: Hollow and of many shapes, so that algorithms which end at one point can be told apart.
_MARKERS = "osD^v<>pPXh*"


def _format_of(path: str) -> str:
    return PurePath(path).suffix.lower().removeprefix(".")


def check_plot(path: str) -> None:
    """Refuse, before any long work, a plot that could not be drawn or written."""
    if _format_of(path) not in FORMATS:
        endings = ", ".join(f".{each}" for each in FORMATS)
        raise InputError(f"Cannot tell the format of the plot {path}. End it in one of {endings}.")
    if find_spec("matplotlib") is None:
        raise InputError("--plot needs matplotlib. Install the extra: pip install 'fewpass[plot]'.")
    check_writable(path)


def write_plot(path: str, rows: Sequence[Mapping[str, Any]]) -> None:
    """Draw a line for each row of a comparison, with a marker where its algorithm ends."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    figure = Figure(figsize=(10, 5.5), dpi=110, layout="constrained")
    axes = figure.subplots()
    bound = rows[0]["best_upper_bound"]
    axes.axhline(bound, color="0.3", linestyle="--", linewidth=1, label=f"proven bound: {bound:,}")
    ranked = sorted(rows, key=lambda row: (-row["matching_size"], row["passes"]))
    for row, marker in zip(ranked, cycle(_MARKERS)):
        sizes = [record["size"] for record in row["per_pass"]]
        axes.plot(
            range(1, len(sizes) + 1),
            sizes,
            label=f"{row['algorithm']}: {row['matching_size']:,}",
            linewidth=1.1,
            marker=marker,
            markevery=[-1],
            markersize=9,
            markeredgewidth=1.5,
            markerfacecolor="none",
        )
    if max(row["passes"] for row in rows) > MOST_PASSES_ON_A_LINEAR_AXIS:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.0f}")
    axes.set(
        xlabel="Passes over the input",
        ylabel="Pairs matched",
        title=f"A {rows[0]['graph_class']} graph of "
        f"{counted(rows[0]['vertices'], 'vertex', 'vertices')} and "
        f"{counted(rows[0]['edges'], 'edge')}",
    )
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right center", frameon=False, labelspacing=0.8)
    with Outputs() as outputs, outputs.create(path) as file:
        figure.savefig(file, format=_format_of(path))

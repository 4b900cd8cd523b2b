"""`fewpass algorithms` and `fewpass compare`."""

import json
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, Any

import typer
from typer import Option

from fewpass.algorithms import catalogue
from fewpass.algorithms.problem import GraphClass
from fewpass.cli import flags
from fewpass.core.objective import Objective
from fewpass.core.options import MatchOptions
from fewpass.core.wording import amount, closeness_of_total, counted, share_of, table

_OF_A_SINGLE_RUN = (
    "algorithm",
    "warm_start",
    "run_id",
    "state_dir",
    "runner",
    "dask_scheduler",
    "spark_master",
)


def algorithms(as_json: flags.Json = False) -> None:
    """List the algorithms and their guarantees.

    A guarantee of 3/5 means at least 3/5 as many pairs as the maximum matching has.

    \b
    Example:
      fewpass algorithms --json
    """
    if as_json:
        listing = [
            {
                "name": entry.name,
                "graph_classes": list(entry.guarantees),
                "passes": entry.passes,
                "guarantee": entry.guarantees,
                "paper": entry.paper,
                "caveat": entry.caveat or None,
            }
            for entry in catalogue.CATALOGUE
        ]
        typer.echo(json.dumps(listing, indent=2))
        return
    rows = (
        [each.name, each.passes, *(each.guarantees.get(c, "–") for c in GraphClass), each.paper]
        for each in catalogue.CATALOGUE
    )
    typer.echo(table(["name", "passes", *GraphClass, "paper"], rows) + "\n")
    for entry in catalogue.CATALOGUE:
        if entry.caveat:
            typer.echo(f"{entry.name}: {entry.caveat}")


@flags.of(MatchOptions, without=_OF_A_SINGLE_RUN)
def compare(
    inputs: flags.Inputs,
    chosen: Annotated[
        list[str] | None,
        Option(
            "--algorithm",
            metavar="NAME,...",
            help="The algorithms to run. Repeat the flag to add more.  [default: all that apply]",
            callback=flags.split_at_commas,
        ),
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw the results in a .png, .svg or .pdf file.")
    ] = None,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Run several algorithms on one input, and compare them.

    \b
    Examples:
      fewpass compare edges.avro --max-passes 20 --plot sizes.png
      fewpass compare edges.avro --bipartite --algorithm greedy,fs-three-pass --json
    """
    from fewpass.cli.plot import check_plot, write_plot

    entries = [catalogue.find(name) for name in dict.fromkeys(map(str.strip, chosen or ()))]
    common = MatchOptions(**options)
    if plot is not None:
        check_plot(plot)
    rows = _run_each(inputs, entries, common, quiet)
    bound = min(row["upper_bound"] for row in rows)  # What one algorithm proves holds for all.
    for row in rows:
        row["best_upper_bound"] = bound
        row["share_of_bound"] = row["matching_size"] / bound if bound else 1.0
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
    else:
        _print_rows(rows)
    if plot is not None:
        write_plot(plot, rows)


def _run_each(
    inputs: Sequence[str],
    chosen: Sequence[catalogue.CatalogueEntry],
    options: MatchOptions,
    quiet: bool,
) -> list[dict[str, Any]]:
    """The report of each algorithm. All are checked first, and the input is opened only once."""
    from fewpass.api import open_edges
    from fewpass.pipelines.driver.plan import checked_settings
    from fewpass.pipelines.runner_executor import open_executor
    from fewpass.progress import show_progress

    runs: list[MatchOptions] = []

    def plan(bipartite: bool) -> None:
        # The graph's class is known only once the input is open: a file may say it is bipartite.
        graph_class = checked_settings(options, bipartite).problem.graph_class
        applicable = catalogue.applicable_to(graph_class)
        if (
            options.value_field is not None or options.has_capacities
        ):  # Only `certified` takes these.
            applicable = [catalogue.find(options.algorithm)]
        for entry in chosen or applicable:
            runs.append(replace(options, algorithm=entry.name))
            checked_settings(runs[-1], bipartite)

    reports = []
    with ExitStack() as stack:
        with show_progress(quiet=quiet) as observer, open_executor(options) as executor:
            source = stack.enter_context(open_edges(inputs, options, plan, observer, executor))
        from fewpass.pipelines.driver.match_run import run_match

        for number, run in enumerate(runs, 1):
            if not quiet:
                typer.echo(f"{run.algorithm} ({number} of {len(runs)})", err=True)
            with show_progress(quiet=quiet) as observer, run_match(source, run, observer) as result:
                reports.append(result.report)
    return reports


def _print_rows(rows: Sequence[Mapping[str, Any]]) -> None:
    cells = list(map(_cells, rows))
    typer.echo(table(list(cells[0]), [list(each.values()) for each in cells]))
    bound = counted(rows[0]["best_upper_bound"], "pair")
    typer.echo(f"\nIt is proven that no matching has more than {bound}.")
    for row in rows:
        if row["objective"] != Objective.PAIRS:
            typer.echo(closeness_of_total(row))


def _cells(row: Mapping[str, Any]) -> dict[str, str]:
    """A row of the printed table, by heading."""
    # Rounded to millionths first, or the float for 3/5 would be rounded down to 59.99%.
    guarantee = share_of(round(row["guarantee"] * 10**6), 10**6)
    cells = {
        "algorithm": row["algorithm"],
        "pairs": f"{row['matching_size']:,}",
        "share of bound": share_of(row["matching_size"], row["best_upper_bound"]),
        "guarantee": guarantee + (" expected" if row["guarantee_in_expectation"] else ""),
        "passes": f"{row['passes']:,}",
        "seconds": f"{row['seconds']:.2f}",
        "kept edges": f"{row['kept_edges']:,}",
    }
    return cells if row["objective"] == Objective.PAIRS else cells | {"total": amount(row["total"])}

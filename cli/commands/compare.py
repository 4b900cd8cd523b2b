"""`fewpass compare`."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from ...algorithms import catalogue
from .. import flags
from ..wording import counted, share_of

if TYPE_CHECKING:
    from ...options import MatchOptions


def compare(
    context: typer.Context,
    inputs: flags.Inputs,
    chosen: Annotated[
        list[str] | None,
        Option(
            "--algorithm",
            metavar="NAME",
            help="Repeat it, or separate names with commas.  [default: all that apply]",
        ),
    ] = None,
    plot: Annotated[
        str | None, Option(metavar="FILE", help="Draw size against passes: .png, .svg or .pdf.")
    ] = None,
    as_json: flags.Json = False,
    bipartite: flags.Bipartite = False,
    src: flags.Src = None,
    dst: flags.Dst = None,
    format: flags.Format = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    header: flags.Header = None,
    skip_bad_records: flags.SkipBadRecords = False,
    triangle_free: flags.TriangleFree = False,
    random_order: flags.RandomOrder = False,
    max_passes: flags.MaxPasses = None,
    epsilon: flags.Epsilon = None,
    tau: flags.Tau = None,
    seed: flags.Seed = 0,
    edges_per_vertex: flags.EdgesPerVertex = None,
    redis: flags.Redis = None,
    workers: flags.Workers = None,
    temp_dir: flags.TempDir = None,
    quiet: flags.Quiet = False,
) -> None:
    """Run algorithms one after another on one input, and show their results side by side.

    \b
    Examples:
      fewpass compare edges.avro --max-passes 20 --plot sizes.png
      fewpass compare edges.avro --bipartite --algorithm greedy,fs-three-pass --json
    """
    from ...options import MatchOptions
    from ..plot import check_plot, write_plot

    names = [name.strip() for listed in chosen or () for name in listed.split(",")]
    entries = [catalogue.find(name) for name in dict.fromkeys(names)]
    options = MatchOptions.among(context.params)
    if plot is not None:
        check_plot(plot)
    rows = _with_shares(_run_each(inputs, entries, options, quiet))
    if as_json:
        typer.echo(json.dumps(rows, indent=2))
    else:
        _print_rows(rows)
    if plot is not None:
        write_plot(plot, rows)


def _run_each(
    inputs: Sequence[str], chosen: Sequence[catalogue.Entry], options: "MatchOptions", quiet: bool
) -> list[dict[str, Any]]:
    """The report of each algorithm. All are checked first, and the input is opened only once."""
    from ...connectors.inputs import open_source
    from ...pipelines.plan import checked_settings
    from ..progress import show_progress

    runs: list[MatchOptions] = []

    def plan(bipartite: bool) -> None:
        # Only now is the class known: a file may declare itself bipartite.
        graph_class = checked_settings(options, bipartite).graph_class
        for entry in chosen or catalogue.applicable_to(graph_class):
            runs.append(replace(options, algorithm=entry.name))
            checked_settings(runs[-1], bipartite)

    reports = []
    with open_source(inputs, options, plan) as source:
        from ...pipelines.driver import run_match  # Beam takes a second to import.

        for number, run in enumerate(runs, 1):
            if not quiet:
                typer.echo(f"{run.algorithm} ({number} of {len(runs)})", err=True)
            with show_progress(quiet=quiet) as observer, run_match(source, run, observer) as result:
                reports.append(result.report)
    return reports


def _with_shares(reports: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """A bound that one algorithm has proven holds for all of them."""
    bound = min(report["upper_bound"] for report in reports)
    return [
        {
            **report,
            "best_upper_bound": bound,
            "share_of_bound": report["matching_size"] / bound if bound else 1.0,
        }
        for report in reports
    ]


def _print_rows(rows: Sequence[Mapping[str, Any]]) -> None:
    from ..tables import print_table

    bound = rows[0]["best_upper_bound"]
    print_table(
        ["algorithm", "pairs", "share of bound", "guarantee", "passes", "seconds", "kept edges"],
        (
            [
                row["algorithm"],
                f"{row['matching_size']:,}",
                share_of(row["matching_size"], bound),
                _guarantee(row),
                f"{row['passes']:,}",
                f"{row['seconds']:.2f}",
                f"{row['kept_edges']:,}",
            ]
            for row in rows
        ),
    )
    typer.echo(f"\nIt is proven that no matching has more than {counted(bound, 'pair')}.")


def _guarantee(row: Mapping[str, Any]) -> str:
    millionths = round(row["guarantee"] * 10**6)
    return share_of(millionths, 10**6) + (" expected" if row["guarantee_in_expectation"] else "")

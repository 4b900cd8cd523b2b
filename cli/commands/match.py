"""`fewpass match`."""

from contextlib import nullcontext
from typing import Annotated, Any

import typer
from typer import Option
from typer.core import TyperCommand

from .. import flags
from ..imports import without_optional_libraries
from ..wording import closeness, counted


class PassesOptionsToBeam(TyperCommand):
    """Sets aside what follows `--`, which would otherwise be taken for more inputs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        cut = args.index("--") if "--" in args else len(args)
        ctx.meta["beam_args"] = tuple(args[cut + 1 :])
        return super().parse_args(ctx, args[:cut])


def match(
    context: typer.Context,
    inputs: flags.Inputs,
    output: Annotated[
        str,
        Option("--output", "-o", metavar="FILE", help=".avro, .parquet, .csv, .tsv or .jsonl."),
    ],
    report: Annotated[str | None, Option(metavar="FILE", help="Write the figures as JSON.")] = None,
    certificate: Annotated[
        str | None, Option(metavar="FILE", help="Write the proof of the upper bound.")
    ] = None,
    unmatched: Annotated[
        str | None, Option(metavar="FILE", help="Write the vertices that have no partner.")
    ] = None,
    bipartite: flags.Bipartite = False,
    src: flags.Src = None,
    dst: flags.Dst = None,
    format: flags.Format = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    header: flags.Header = None,
    skip_bad_records: flags.SkipBadRecords = False,
    algorithm: Annotated[
        str, Option(metavar="NAME", help="`fewpass algorithms` lists them.")
    ] = "certified",
    triangle_free: flags.TriangleFree = False,
    random_order: flags.RandomOrder = False,
    max_passes: flags.MaxPasses = None,
    epsilon: flags.Epsilon = None,
    tau: flags.Tau = None,
    seed: flags.Seed = 0,
    edges_per_vertex: flags.EdgesPerVertex = None,
    warm_start: Annotated[
        str | None, Option(metavar="FILE", help="An earlier matching to start from.")
    ] = None,
    redis: flags.Redis = None,
    run_id: Annotated[
        str | None, Option(metavar="ID", help="Name the run, so that the same command resumes it.")
    ] = None,
    state_dir: flags.StateDir = None,
    runner: Annotated[
        str, Option(metavar="NAME", help="DirectRunner, dask, or another Beam runner.")
    ] = "DirectRunner",
    dask_scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="The cluster for --runner dask.")
    ] = None,
    workers: flags.Workers = None,
    temp_dir: flags.TempDir = None,
    quiet: flags.Quiet = False,
) -> None:
    """Compute a matching: by default the maximum, with a proof.

    What follows `--` is passed to Beam as pipeline options.

    \b
    Examples:
      fewpass match edges.avro -o pairs.csv
      fewpass match logs/ --bipartite --src rider --dst driver -o pairs.avro
      fewpass match 'logs/*.avro' -o pairs.csv --max-passes 2 --report report.json
      fewpass match edges.csv -o pairs.parquet --certificate proof.csv --unmatched left.csv
    """
    # Another runner may need them.
    with without_optional_libraries() if runner == "DirectRunner" else nullcontext():
        from ...api import match_and_write
        from ...options import MatchOptions
        from ...pipelines.destinations import Destinations
        from ..progress import show_progress

        options = MatchOptions.among({**context.params, **context.meta})
        destinations = Destinations(output, certificate, unmatched, report)
        with show_progress(quiet=quiet) as observer:
            result = match_and_write(inputs, options, destinations, observer)
    typer.echo(_summary(result.report))


def _summary(report: dict[str, Any]) -> str:
    lines = [
        f"Matched {counted(report['matching_size'], 'pair')} among "
        f"{counted(report['vertices'], 'vertex', 'vertices')} and "
        f"{counted(report['edges'], 'edge')}, in {counted(report['passes'], 'pass', 'passes')}.",
        closeness(report["matching_size"], report["upper_bound"]),
    ]
    for field, noun in (("self_loops", "self-loop"), ("bad_records", "bad record")):
        if report[field]:
            lines.append(f"Skipped {counted(report[field], noun)}.")
    return "\n".join(lines)

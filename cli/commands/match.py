"""`fewpass match`."""

from contextlib import nullcontext
from typing import Any

import typer

from fewpass.cli import flags
from fewpass.cli.optional_imports import without_optional_libraries
from fewpass.cli.wording import closeness, counted
from fewpass.core.options import MatchOptions, OutputOptions
from fewpass.errors import InputError


class PassesOptionsToBeam(flags.Sectioned):
    """Sets aside what follows `--`, which would otherwise be taken for more inputs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        cut = args.index("--") if "--" in args else len(args)
        ctx.meta["beam_args"] = tuple(args[cut + 1 :])
        return super().parse_args(ctx, args[:cut])


@flags.of(OutputOptions, MatchOptions)
def match(
    context: typer.Context, inputs: flags.Inputs, quiet: flags.Quiet = False, **options: Any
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
    chosen = MatchOptions.among({**options, **context.meta})
    if options["output"] is None:
        raise InputError("Say where the matching goes, with --output.")
    # Another runner may need them.
    with without_optional_libraries() if chosen.runner == "DirectRunner" else nullcontext():
        from fewpass.api import match_and_write
        from fewpass.cli.progress import show_progress
        from fewpass.connectors.results.destinations import Destinations

        with show_progress(quiet=quiet) as observer:
            result = match_and_write(inputs, chosen, Destinations.among(options), observer)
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

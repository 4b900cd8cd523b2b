"""`fewpass match` and `fewpass verify`."""

import gc
import json
from typing import Annotated, Any

import typer
from typer import Option

from fewpass.cli import flags
from fewpass.cli.process import without_optional_libraries
from fewpass.core.options import STANDARD_OUTPUT, MatchOptions, OutputOptions, ReadOptions
from fewpass.core.wording import counted, summary, what_is_proven
from fewpass.errors import InputError

#: What `verify --json` prints.
_VERDICT_FIELDS = (
    "valid",
    "optimal",
    "objective",
    "matching_size",
    "upper_bound",
    "total",
    "total_bound",
    "problems",
    "warnings",
)


@flags.of(OutputOptions, MatchOptions)
def match(
    context: typer.Context,
    inputs: flags.Inputs,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    **options: Any,
) -> None:
    """Find the best matching, and prove that it is the best.

    Each record of the input is an edge between two ids, src and dst. A matching is a set of these
    pairs in which no id occurs twice. The best has the most pairs, unless --weight or --cost says
    otherwise. An input named - is standard input. Arguments after `--` go to Apache Beam.

    \b
    Examples:
      fewpass match edges.avro -o pairs.csv
      fewpass match logs/ --bipartite --src rider --dst driver -o pairs.avro
      fewpass match bids.csv --bipartite --cost price --by city --keep trip | head
      fewpass match 'logs/*.avro' -o pairs.csv --max-passes 2 --report report.json
      fewpass match edges.csv -o pairs.parquet --certificate proof.csv --unmatched left.csv
    """
    chosen = MatchOptions.among(options | flags.beam_arguments(context))
    is_taken = OutputOptions.among(options).uses_standard_output
    if as_json and is_taken:
        raise InputError("--json needs standard output for the report. Name a file in place of -.")
    if options["output"] is None and not (as_json or is_taken):
        options["output"] = STANDARD_OUTPUT
    with without_optional_libraries(chosen.runner):
        from fewpass.api import match_and_write
        from fewpass.connectors.writing.destinations import Destinations
        from fewpass.progress import show_progress

        gc.freeze()  # What the imports have made is never garbage.
        destinations = Destinations.among(options)
        with show_progress(quiet=quiet) as observer:
            report = match_and_write(inputs, chosen, destinations, observer).report
    if as_json:
        typer.echo(json.dumps(report, indent=2))
    elif not (quiet and destinations.uses_standard_output):
        typer.echo(summary(report), err=destinations.uses_standard_output)


@flags.of(ReadOptions)
def verify(
    context: typer.Context,
    inputs: flags.Inputs,
    matching: Annotated[str, Option(metavar="FILE", help="The matching to check.")],
    certificate: Annotated[
        str | None, Option(metavar="FILE", help="The proof that `match --certificate` wrote.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the verdict as JSON.")] = False,
    **options: Any,
) -> None:
    """Check a matching and its certificate against the input.

    It reads the input once, and exits with 1 if either is wrong. Repeat the flags that told `match`
    how to read the input and what to solve, such as --bipartite and --cost.

    \b
    Examples:
      fewpass verify edges.avro --matching pairs.csv --certificate proof.csv
      fewpass verify logs/ --bipartite --src rider --dst driver --matching pairs.parquet
      fewpass verify offers.csv --bipartite --cost km --matching pairs.csv --certificate proof.csv
    """
    with without_optional_libraries(options["runner"]):
        from fewpass.pipelines.verification.given_result import check

        verdict = check(inputs, matching, certificate, options | flags.beam_arguments(context))
    figures = {name: getattr(verdict, name) for name in _VERDICT_FIELDS}
    if as_json:
        lines = [json.dumps(figures, indent=2)]
    elif verdict.valid:
        pairs = counted(verdict.matching_size, "pair")
        lines = [f"The matching of {pairs} is valid.", *what_is_proven(figures)]
    else:
        lines = ["Not valid.", *verdict.problems]
    typer.echo("\n".join(lines))
    if not verdict.valid:
        raise typer.Exit(1)

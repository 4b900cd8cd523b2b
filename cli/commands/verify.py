"""`fewpass verify`."""

import json
from typing import Annotated, Any

import typer
from typer import Option

from fewpass.cli import flags
from fewpass.cli.wording import counted, what_is_proven
from fewpass.core.options import ReadOptions

#: What `--json` prints.
_FIELDS = (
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


@flags.of(ReadOptions)
def verify(
    inputs: flags.Inputs,
    matching: Annotated[str, Option(metavar="FILE", help="The matching to check.")],
    certificate: Annotated[
        str | None, Option(metavar="FILE", help="The proof of an upper bound to check.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the verdict as JSON.")] = False,
    **options: Any,
) -> None:
    """Check a matching and its certificate in one read of the input. Exits with 1 if wrong.

    Give the flags with which `match` read the input and defined the problem.

    \b
    Examples:
      fewpass verify edges.avro --matching pairs.csv --certificate proof.csv
      fewpass verify logs/ --bipartite --src rider --dst driver --matching pairs.parquet
      fewpass verify offers.csv --bipartite --cost km --matching pairs.csv --certificate proof.csv
    """
    from fewpass import api

    verdict = api.verify(inputs, matching, certificate, **options)
    figures = {name: getattr(verdict, name) for name in _FIELDS}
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

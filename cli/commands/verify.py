"""`fewpass verify`."""

from typing import Annotated, Any

import typer
from typer import Option

from fewpass.cli import flags
from fewpass.cli.wording import closeness, counted
from fewpass.core.options import ReadOptions


@flags.of(ReadOptions)
def verify(
    inputs: flags.Inputs,
    matching: Annotated[str, Option(metavar="FILE", help="The matching to check.")],
    certificate: Annotated[
        str | None, Option(metavar="FILE", help="The proof of an upper bound to check.")
    ] = None,
    **options: Any,
) -> None:
    """Check a matching and its certificate in one read of the input. Exits with 1 if wrong.

    Give the flags that `match` read the input with.

    \b
    Examples:
      fewpass verify edges.avro --matching pairs.csv --certificate proof.csv
      fewpass verify logs/ --bipartite --src rider --dst driver --matching pairs.parquet
    """
    from fewpass import api

    verdict = api.verify(inputs, matching, certificate, **options)
    if not verdict.valid:
        typer.echo("\n".join(("Not valid.", *verdict.problems)))
        raise typer.Exit(1)
    typer.echo(f"The matching of {counted(verdict.matching_size, 'pair')} is valid.")
    if verdict.upper_bound is not None:
        typer.echo(closeness(verdict.matching_size, verdict.upper_bound))

"""`fewpass verify`."""

from typing import Annotated

import typer
from typer import Option

from .. import flags
from ..wording import closeness, counted


def verify(
    context: typer.Context,
    inputs: flags.Inputs,
    matching: Annotated[str, Option(metavar="FILE", help="The matching to check.")],
    certificate: Annotated[
        str | None, Option(metavar="FILE", help="The proof of an upper bound to check.")
    ] = None,
    bipartite: flags.Bipartite = False,
    src: flags.Src = None,
    dst: flags.Dst = None,
    format: flags.Format = None,
    encoding: flags.Encoding = None,
    delimiter: flags.Delimiter = None,
    header: flags.Header = None,
    skip_bad_records: flags.SkipBadRecords = False,
    workers: flags.Workers = None,
    temp_dir: flags.TempDir = None,
) -> None:
    """Check a matching and its certificate in one read of the input. Exits with 1 if wrong.

    Give the flags that `match` read the input with.

    \b
    Examples:
      fewpass verify edges.avro --matching pairs.csv --certificate proof.csv
      fewpass verify logs/ --bipartite --src rider --dst driver --matching pairs.parquet
    """
    from ... import api
    from ...options import ReadOptions

    verdict = api.verify(inputs, matching, certificate, **vars(ReadOptions.among(context.params)))
    if not verdict.valid:
        typer.echo("\n".join(("Not valid.", *verdict.problems)))
        raise typer.Exit(1)
    typer.echo(f"The matching of {counted(verdict.matching_size, 'pair')} is valid.")
    if verdict.upper_bound is not None:
        typer.echo(closeness(verdict.matching_size, verdict.upper_bound))

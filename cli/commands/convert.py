"""`fewpass convert`."""

from typing import Annotated

import typer
from typer import Option

from ...errors import InputError
from .. import flags
from ..wording import counted


def convert(
    context: typer.Context,
    inputs: flags.Inputs,
    output: flags.AvroOutput,
    shuffle: Annotated[
        bool, Option("--shuffle", help="Write the edges in uniformly random order.")
    ] = False,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Fixes that order.  [default: 0]")
    ] = None,
    codec: flags.Codec = "null",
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
    """Copy edges into one Avro file, the format that passes read fastest.

    The file remembers whether the graph is bipartite, and whether it was shuffled.

    \b
    Examples:
      fewpass convert edges.txt.gz -o edges.avro
      fewpass convert logs/ --bipartite --src rider --dst driver -o rides.avro
      fewpass convert edges.avro --shuffle --seed 7 -o shuffled.avro
    """
    from ...connectors.convert import convert as convert_edges
    from ...options import ReadOptions

    if seed is not None and not shuffle:
        raise InputError("--seed fixes the order of --shuffle. Add that, or leave out --seed.")
    options = ReadOptions.among(context.params)
    order = (seed or 0) if shuffle else None
    done = convert_edges(inputs, output, options, codec=codec, seed=order)
    typer.echo(f"Wrote {counted(done.edges, 'edge')} to {output}.")
    if done.bad_records:
        typer.echo(f"Skipped {counted(done.bad_records, 'bad record')}.")

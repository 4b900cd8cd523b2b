"""`fewpass convert`."""

from typing import Annotated, Any

import typer
from typer import Option

from fewpass.cli import flags
from fewpass.cli.wording import counted
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError


@flags.of(ReadOptions)
def convert(
    inputs: flags.Inputs,
    output: flags.AvroOutput,
    shuffle: Annotated[
        bool, Option("--shuffle", help="Write the edges in uniformly random order.")
    ] = False,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="Fixes that order.  [default: 0]")
    ] = None,
    codec: flags.Codec = "null",
    **options: Any,
) -> None:
    """Copy edges into one Avro file, the format that passes read fastest.

    It keeps the fields of --weight, --cost, --by and --keep, under their names.
    The file remembers whether the graph is bipartite, and whether it was shuffled.

    \b
    Examples:
      fewpass convert edges.txt.gz -o edges.avro
      fewpass convert logs/ --bipartite --src rider --dst driver -o rides.avro
      fewpass convert edges.avro --shuffle --seed 7 -o shuffled.avro
    """
    from fewpass.connectors.edges.conversion import convert as convert_edges

    if seed is not None and not shuffle:
        raise InputError("--seed fixes the order of --shuffle. Add that, or leave out --seed.")
    order = (seed or 0) if shuffle else None
    done = convert_edges(inputs, output, ReadOptions(**options), codec=codec, seed=order)
    typer.echo(f"Wrote {counted(done.edges, 'edge')} to {output}.")
    if done.left_out:
        typer.echo(f"Left out {counted(done.left_out, 'edge')} beyond the limit on values.")
    if done.bad_records:
        typer.echo(f"Skipped {counted(done.bad_records, 'bad record')}.")

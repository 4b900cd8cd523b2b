"""`fewpass generate`."""

from typing import Annotated

import typer
from typer import Argument, Option

from ...errors import InputError
from .. import flags
from ..wording import counted


def generate(
    kind: Annotated[str, Argument(metavar="KIND", help="random, power-law or rmat.")],
    output: flags.AvroOutput,
    vertices: Annotated[int, Option(metavar="N", min=1, help="The number of ids.")] = 10_000,
    edges: Annotated[
        int | None, Option(metavar="N", min=0, help="For the random kinds.  [default: 10 a vertex]")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same seed, the same graph.")] = 0,
    codec: flags.Codec = "null",
) -> None:
    """Write a seeded test graph as Avro.

    \b
    Example:
      fewpass generate rmat --vertices 1000000 --edges 50000000 -o edges.avro
    """
    import pyarrow as pa

    from ...algorithms.families import FAMILIES, Size
    from ...connectors.avro.writer import AvroWriter
    from ...connectors.storage import Outputs, check_writable

    if kind not in FAMILIES:
        raise InputError(f"There is no kind of graph {kind!r}. Use {', '.join(FAMILIES)}.")
    check_writable(output)
    written = 0
    with Outputs() as outputs, outputs.create(output) as file:
        writer = AvroWriter(file, {"src": pa.int64(), "dst": pa.int64()}, codec=codec)
        for batch in FAMILIES[kind](
            Size(vertices, 10 * vertices if edges is None else edges, seed)
        ):
            writer.write(list(batch.T))
            written += len(batch)
    typer.echo(f"Wrote {counted(written, 'edge')} to {output}.")

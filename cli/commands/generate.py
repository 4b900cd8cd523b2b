"""`fewpass generate`."""

from typing import Annotated

import typer
from typer import Argument, Option

from fewpass.cli import flags
from fewpass.cli.wording import counted
from fewpass.core.limits import MAX_VERTICES
from fewpass.errors import InputError

DEFAULT_EDGES_PER_VERTEX = 10


def generate(
    kind: Annotated[str, Argument(metavar="KIND", help="One of the kinds above.")],
    output: flags.AvroOutput,
    vertices: Annotated[
        int, Option(metavar="N", min=1, max=MAX_VERTICES, help="The number of ids.")
    ] = 10_000,
    edges: Annotated[
        int | None, Option(metavar="N", min=0, help="For the random kinds.  [default: 10 a vertex]")
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The same seed, the same graph.")] = 0,
    ids: Annotated[
        str, Option(metavar="STYLE", help="dense (0, 1, 2), sparse (any 64 bits) or string (v0).")
    ] = "dense",
    codec: flags.Codec = "null",
) -> None:
    """Write a test graph as Avro.

    \b
    Random kinds:
      random        each end is any vertex
      power-law     a few ids take most of the edges
      rmat          R-MAT with the Graph500 chances

    \b
    Hard kinds, which are bipartite and have a perfect matching:
      greedy-tight  greedy finds exactly 1/2 of it
      dense-core    greedy finds about 1/2, even in random order; N²/16 edges
      half-graph    it is the only one, hidden among N²/8 edges
      kmm-tight     kmm-three-pass finds exactly 3/5
      kt-tight      kt-three-pass finds exactly 3/5

    \b
    Examples:
      fewpass generate rmat --vertices 1000000 --edges 50000000 -o edges.avro
      fewpass generate half-graph --vertices 2000 --ids string -o half.avro
    """
    from fewpass.algorithms.families import FAMILIES, ID_STYLES, RANDOM_FAMILIES, Size
    from fewpass.connectors.avro.writer import AvroWriter
    from fewpass.connectors.storage.files import Outputs, check_writable

    if kind not in FAMILIES:
        raise InputError(f"There is no kind of graph {kind!r}. Use {', '.join(FAMILIES)}.")
    if ids not in ID_STYLES:
        raise InputError(f"There is no style of ids {ids!r}. Use {', '.join(ID_STYLES)}.")
    if edges is not None and kind not in RANDOM_FAMILIES:
        raise InputError(f"The edges of {kind} follow from --vertices. Leave out --edges.")
    check_writable(output)
    size = Size(vertices, DEFAULT_EDGES_PER_VERTEX * vertices if edges is None else edges, seed)
    restyle, id_type = ID_STYLES[ids]
    written = 0
    with Outputs() as outputs, outputs.create(output) as file:
        writer = AvroWriter(file, {"src": id_type, "dst": id_type}, codec=codec)
        for batch in FAMILIES[kind](size):
            writer.write([restyle(column) for column in batch.T])
            written += len(batch)
    typer.echo(f"Wrote {counted(written, 'edge')} to {output}.")

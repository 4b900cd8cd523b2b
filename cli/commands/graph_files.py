"""`fewpass convert` and `fewpass generate`, which each write a graph as one Avro file."""

from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

import typer
from typer import Argument, Option

from fewpass.cli import flags
from fewpass.cli.process import without_optional_libraries
from fewpass.core.limits import MAX_VERTICES
from fewpass.core.options import ReadOptions
from fewpass.core.wording import counted
from fewpass.errors import InputError

DEFAULT_EDGES_PER_VERTEX = 10

AvroOutput = Annotated[str, Option("--output", "-o", metavar="OUT.avro", help="The file to write.")]
Codec = Annotated[
    str,
    Option(metavar="NAME", help="The compression: null, deflate, snappy, zstandard, bzip2 or xz."),
]

_Choice = TypeVar("_Choice")


@flags.of(ReadOptions)
def convert(
    context: typer.Context,
    inputs: flags.Inputs,
    output: AvroOutput,
    shuffle: Annotated[
        bool, Option("--shuffle", help="Write the edges in uniformly random order.")
    ] = False,
    seed: Annotated[
        int | None, Option(metavar="N", min=0, help="The seed of --shuffle.  [default: 0]")
    ] = None,
    codec: Codec = "null",
    **options: Any,
) -> None:
    """Copy edges into one Avro file, which is fastest to read.

    The copy has the two ends, and the fields that --weight, --cost, --by and --keep name.
    It also records whether the graph is bipartite, and whether it was shuffled.

    \b
    Examples:
      fewpass convert edges.txt.gz -o edges.avro
      fewpass convert logs/ --bipartite --src rider --dst driver -o rides.avro
      fewpass convert edges.avro --shuffle --seed 7 -o shuffled.avro
    """
    if seed is not None and not shuffle:
        raise InputError("--seed is only used by --shuffle. Add --shuffle, or leave out --seed.")
    order = (seed or 0) if shuffle else None
    chosen = ReadOptions(**options, **flags.beam_arguments(context))
    with without_optional_libraries(chosen.runner):
        from fewpass.connectors.edges.conversion import convert as convert_edges
        from fewpass.pipelines.runner_executor import open_executor

        with open_executor(chosen) as executor:
            done = convert_edges(inputs, output, chosen, codec=codec, seed=order, executor=executor)
    typer.echo(f"Wrote {counted(done.edges, 'edge')} to {output}.")
    if done.left_out:
        typer.echo(f"Left out {counted(done.left_out, 'edge')} beyond --min-weight or --max-cost.")
    if done.bad_records:
        typer.echo(f"Skipped {counted(done.bad_records, 'bad record')}.")


def generate(
    kind: Annotated[str, Argument(metavar="KIND", help="One of the kinds above.")],
    output: AvroOutput,
    vertices: Annotated[
        int, Option(metavar="N", min=1, max=MAX_VERTICES, help="The number of vertices.")
    ] = 10_000,
    edges: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            help="The number of edges of a random kind.  [default: 10 for each vertex]",
        ),
    ] = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="The seed of random choices.")] = 0,
    ids: Annotated[
        str, Option(metavar="STYLE", help="dense (0, 1, 2), sparse (any 64 bits) or string (v0).")
    ] = "dense",
    values: Annotated[
        str | None, Option(metavar="KIND", help="Add a field named weight. See Values above.")
    ] = None,
    bipartite: Annotated[
        bool,
        Option(
            "--bipartite",
            help="Give src 7 and dst 7 different random points and numbers.",
        ),
    ] = False,
    codec: Codec = "null",
) -> None:
    """Write a test graph as Avro.

    \b
    Random kinds:
      random            each end is any vertex
      power-law         a few ids take most of the edges
      skewed            like power-law but milder, with dst more uneven than src
      rmat              R-MAT with the probabilities of Graph500
      geometric         edges join nearby points
      communities       90 separate communities, with uneven degrees

    \b
    Hard kinds, which are bipartite and have a perfect matching (N is --vertices):
      greedy-tight      greedy finds exactly 1/2 of the maximum
      dense-core        greedy finds about 1/2, even in random order; N²/16 edges
      half-graph        only one perfect matching, among N²/8 edges
      triangular        only one perfect matching, among 13 N edges
      block-triangular  like triangular, with blocks on the diagonal
      kmm-tight         kmm-three-pass finds exactly 3/5 of the maximum
      kt-tight          kt-three-pass finds exactly 3/5 of the maximum

    \b
    Values, which are whole numbers up to a million:
      independent       uniformly random
      ratings           1 to 5
      distances         the distance between the ends, which are random points in a square
      dot-products      the dot product of the ends, which are vectors of 8 random numbers
      products          the product of the ends, which are single random numbers

    \b
    Examples:
      fewpass generate rmat --vertices 1000000 --edges 50000000 -o edges.avro
      fewpass generate geometric --values distances -o trips.avro
      fewpass generate half-graph --vertices 2000 --ids string -o half.avro
    """
    import pyarrow as pa

    from fewpass.algorithms.families import FAMILIES, ID_STYLES, RANDOM_FAMILIES, VALUES, Size
    from fewpass.connectors.formats.avro.writer import AvroWriter
    from fewpass.connectors.storage.files import Outputs, check_writable

    family = _choose("kind of graph", kind, FAMILIES)
    restyle, id_type = _choose("style of ids", ids, ID_STYLES)
    weights = {} if values is None else {"weight": _choose("kind of values", values, VALUES)}
    if edges is not None and kind not in RANDOM_FAMILIES:
        raise InputError(f"--vertices sets the number of edges of {kind}. Leave out --edges.")
    check_writable(output)
    edges = DEFAULT_EDGES_PER_VERTEX * vertices if edges is None else edges
    size = Size(vertices, edges, seed, bipartite)
    fields = {"src": id_type, "dst": id_type, **dict.fromkeys(weights, pa.int64())}
    written = 0
    with Outputs() as outputs, outputs.create(output) as file:
        writer = AvroWriter(file, fields, codec=codec)
        for batch in family(size):
            ends = map(restyle, batch.T)
            writer.write([*ends, *(weigh(batch, size) for weigh in weights.values())])
            written += len(batch)
    typer.echo(f"Wrote {counted(written, 'edge')} to {output}.")


def _choose(what: str, name: str, choices: Mapping[str, _Choice]) -> _Choice:
    if name not in choices:
        raise InputError(f"There is no {what} {name!r}. Use {', '.join(choices)}.")
    return choices[name]

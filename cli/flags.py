"""Arguments and flags that several commands share."""

from typing import Annotated

from typer import Argument, Option

Inputs = Annotated[
    list[str], Argument(metavar="INPUT...", help="Files, folders, globs, or s3:// and gs:// URLs.")
]
AvroOutput = Annotated[str, Option("--output", "-o", metavar="OUT.avro", help="The file to write.")]
Codec = Annotated[
    str, Option(metavar="NAME", help="null, deflate, snappy, zstandard, bzip2 or xz.")
]

Bipartite = Annotated[
    bool, Option("--bipartite", help="src and dst are separate id spaces: user 7 is not item 7.")
]
Src = Annotated[
    str | None, Option(metavar="FIELD", help="The first end: a name, dotted if nested, or number.")
]
Dst = Annotated[str | None, Option(metavar="FIELD", help="The second end.")]
Format = Annotated[
    str | None,
    Option(
        metavar="NAME",
        help="avro, parquet, csv, tsv, edgelist, jsonl, mtx, metis or dimacs.  [default: detected]",
    ),
]
Encoding = Annotated[
    str | None, Option(metavar="NAME", help="The code page of text input, such as cp1252.")
]
Delimiter = Annotated[
    str | None, Option(metavar="CHAR", help="What separates columns: a character, tab or space.")
]
Header = Annotated[
    bool | None, Option("--header/--no-header", help="Whether text starts with column names.")
]
SkipBadRecords = Annotated[
    bool, Option("--skip-bad-records", help="Count and skip records that lack an end.")
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Threads that decode input.  [default: all cores]")
]
TempDir = Annotated[
    str | None, Option(metavar="DIR", help="Folder or URL for Avro copies of other formats.")
]

TriangleFree = Annotated[
    bool, Option("--triangle-free", help="Promise that, for the variant with a better guarantee.")
]
RandomOrder = Annotated[
    bool, Option("--random-order", help="Promise that the edges are in uniformly random order.")
]
MaxPasses = Annotated[int | None, Option(metavar="N", help="Never read the input more often.")]
Epsilon = Annotated[
    float | None, Option(metavar="E", help="The accuracy, where there is a choice.")
]
Tau = Annotated[
    float | None, Option(metavar="T", help="The share of the input in a farhadi slice.")
]
Seed = Annotated[int, Option(metavar="N", help="Fixes every random choice.")]
EdgesPerVertex = Annotated[
    int | None,
    Option(
        metavar="K",
        help="Keep at most K × vertices edges in memory.  [default: 8, but 4 million at least]",
    ),
]

Redis = Annotated[
    str | None,
    Option(metavar="URL", envvar="FEWPASS_REDIS", help="The default is a private embedded server."),
]
StateDir = Annotated[
    str | None, Option(metavar="DIR", help="Keep the embedded server's data here, to resume from.")
]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]

"""Copying any input into one Avro file of edges."""

from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.csv

from ..errors import InputError
from ..ids import Ids, from_arrow
from .avro.writer import AvroWriter
from .storage import Outputs, StoredFile, check_writable, list_files


def convert(inputs: Sequence[str], output: str, *, codec: str) -> int:
    """Write the edges of text lists to `output`, and return their number."""
    check_writable(output)
    records = 0
    with Outputs() as outputs, outputs.create(output) as file:
        writer = AvroWriter(file, {"src": pa.string(), "dst": pa.string()}, codec=codec)
        for stored in list_files(inputs):
            for columns in _read_edge_list(stored):
                writer.write(columns)
                records += len(columns[0])
    return records


def _read_edge_list(stored: StoredFile) -> Iterator[list[Ids]]:
    import pyarrow.compute as pc

    with stored.open() as file:
        try:
            for batch in pyarrow.csv.open_csv(
                pa.input_stream(file, "gzip" if stored.path.endswith(".gz") else None),
                pyarrow.csv.ReadOptions(column_names=["line"]),
                pyarrow.csv.ParseOptions(delimiter="\x01", quote_char=False),
                pyarrow.csv.ConvertOptions(column_types={"line": "string"}),
            ):
                lines = pc.ascii_trim_whitespace(batch.column(0))
                words = pc.ascii_split_whitespace(
                    lines.filter(pc.match_substring_regex(lines, "^[^#%]"))
                )
                yield [from_arrow(pc.list_element(words, end)) for end in (0, 1)]
        except (pa.ArrowInvalid, OSError) as error:
            raise InputError(f"{stored.path} is not a list of edges: {error}") from None

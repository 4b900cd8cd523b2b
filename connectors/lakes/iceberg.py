"""Iceberg tables. Only a catalog knows the current version, so the user names its metadata file."""

import os
from collections.abc import Sequence

from fewpass.connectors.edges.read_once import Feed
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.tables.python_objects import Table, explaining
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError

METADATA_SUFFIX = ".metadata.json"


def refusal(root: str, versions: Sequence[str]) -> InputError:
    """The error for the folder of a table that has these metadata files."""
    # Names start with the version's number, which Hadoop's catalog does not pad.
    latest = max(versions, key=lambda path: (len(path), path))
    return InputError(
        f"{root} is an Iceberg table, whose files also hold deleted rows. In place of its folder, "
        f"give the metadata file that its catalog names as current. The latest is {latest}"
    )


def open_table(metadata: StoredFile, options: ReadOptions) -> Feed:
    """The rows of the version that a metadata file describes."""
    try:
        from pyiceberg.table import StaticTable
    except ImportError:
        raise InputError(
            f"{metadata.path} describes an Iceberg table. "
            "To read it, run: pip install 'fewpass[iceberg]'"
        ) from None
    endpoint = os.getenv("AWS_ENDPOINT_URL_S3") or os.getenv("AWS_ENDPOINT_URL")
    settings = {
        "s3.endpoint": endpoint,
        "s3.region": os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION"),
    }
    with explaining(f"Cannot read the Iceberg table of {metadata.path}"):
        table = StaticTable.from_metadata(metadata.path, {k: v for k, v in settings.items() if v})
        return Table(
            table.schema().as_arrow(),
            lambda names: table.scan(selected_fields=tuple(names)).to_arrow_batch_reader(),
            options,
            metadata.path,
        )

"""The files that a result is written to."""

import json
import os
from collections.abc import Sequence
from dataclasses import astuple
from urllib.parse import unquote, urlsplit

from fewpass.connectors.results.result_files import format_of, write_table
from fewpass.connectors.storage.files import Outputs, StoredFile, check_writable, find, is_url
from fewpass.core.options import OutputOptions
from fewpass.errors import InputError
from fewpass.result import Result


class Destinations(OutputOptions):
    """Checks and writes the files that the options name."""

    @property
    def _paths(self) -> list[str]:
        return [path for path in astuple(self) if path is not None]

    def check(self) -> None:
        """Refuse, before any reading, what could not be written."""
        places = set()
        for path in self._paths:
            check_writable(path)
            if path != self.report:
                format_of(path)
            if _place(path) in places:
                raise InputError(f"{path} is named for two outputs. Give each a file of its own.")
            places.add(_place(path))

    def check_spares(self, inputs: Sequence[StoredFile]) -> None:
        """Refuse to write over one of the inputs, by whatever name."""
        for path in self._paths:
            existing = find(path)
            if existing and any(_is_same(existing, each) for each in inputs):
                raise InputError(
                    f"{path} is one of the inputs, and would be overwritten. "
                    "Write to another file, outside the input's folder."
                )

    def write(self, result: Result) -> None:
        """Write all of the files, or none."""
        tables = (
            (self.certificate, result.certificate),
            (self.unmatched, result.unmatched),
            (self.output, result.matching),
        )
        with Outputs() as outputs:
            for path, table in tables:
                if path is not None:
                    with outputs.create(path) as file:
                        write_table(table, file, path)
            if self.report is not None:
                with outputs.create(self.report) as file:
                    file.write(json.dumps(result.report, indent=2).encode() + b"\n")


def _place(path: str) -> str:
    """One spelling for a file that may not exist yet."""
    if path.lower().startswith("file://"):
        path = unquote(urlsplit(path).path)
    return path if is_url(path) else os.path.realpath(path)


def _is_same(first: StoredFile, second: StoredFile) -> bool:
    if is_url(first.path) or is_url(second.path):
        return first.path == second.path
    try:
        return first.size == second.size and os.path.samefile(first.path, second.path)
    except OSError:  # Edges in memory have a name, but no file.
        return False

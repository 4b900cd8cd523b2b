"""The files that a result is written to."""

import json
from dataclasses import dataclass

from ..connectors.storage import Outputs, check_writable
from ..connectors.tables import format_of, write_table
from ..errors import InputError
from ..result import Result


@dataclass(frozen=True)
class Destinations:
    """Paths or URLs; None for what is not wanted."""

    output: str | None = None
    certificate: str | None = None
    unmatched: str | None = None
    report: str | None = None

    def check(self) -> None:
        """Refuse, before any reading, what could not be written."""
        paths = [path for path in vars(self).values() if path is not None]
        for path in paths:
            if paths.count(path) > 1:
                raise InputError(f"{path} is named for two outputs. Give each a file of its own.")
            if path != self.report:
                format_of(path)
            check_writable(path)

    def write(self, result: Result) -> None:
        """Write all of the files, or none."""
        tables = {
            self.certificate: result.certificate,
            self.unmatched: result.unmatched,
            self.output: result.matching,
        }
        with Outputs() as outputs:
            for path, table in tables.items():
                if path is not None:
                    with outputs.create(path) as file:
                        write_table(table, file, path)
            if self.report is not None:
                with outputs.create(self.report) as file:
                    file.write(json.dumps(result.report, indent=2).encode() + b"\n")

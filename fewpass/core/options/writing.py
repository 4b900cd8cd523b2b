"""The options that say which files to write."""

from dataclasses import astuple

from fewpass.core.options.declaration import Options, PathOption, Section, option, option_set

#: In place of a path: standard output.
STANDARD_OUTPUT = "-"


@option_set
class OutputOptions(Options):
    """Paths or URLs; None for what is not wanted."""

    output: PathOption = option(
        None,
        Section.OUTPUT,
        "FILE",
        "The matching: .avro, .parquet, or .csv, .tsv or .jsonl with or without .gz."
        "  [default: -, CSV on standard output]",
        flags=("--output", "-o"),
    )
    certificate: PathOption = option(None, Section.OUTPUT, "FILE", "The proof of the bounds.")
    unmatched: PathOption = option(
        None, Section.OUTPUT, "FILE", "The vertices with room for a partner."
    )
    report: PathOption = option(None, Section.OUTPUT, "FILE", "The figures, as JSON.")

    @property
    def uses_standard_output(self) -> bool:
        return STANDARD_OUTPUT in astuple(self)

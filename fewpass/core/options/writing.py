"""The options that say which files to write."""

from dataclasses import dataclass

from fewpass.core.options.declaration import Options, PathOption, Section, option


@dataclass(frozen=True)
class OutputOptions(Options):
    """Paths or URLs; None for what is not wanted."""

    output: PathOption = option(
        None,
        Section.OUTPUT,
        "FILE",
        "The matching: .avro, .parquet, .csv, .tsv or .jsonl.",
        flags=("--output", "-o"),
    )
    certificate: PathOption = option(None, Section.OUTPUT, "FILE", "The proof of the upper bound.")
    unmatched: PathOption = option(None, Section.OUTPUT, "FILE", "The vertices with no partner.")
    report: PathOption = option(None, Section.OUTPUT, "FILE", "The figures, as JSON.")

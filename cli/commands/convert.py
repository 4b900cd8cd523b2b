"""`fewpass convert`."""

import typer

from .. import flags
from ..wording import counted


def convert(inputs: flags.Inputs, output: flags.AvroOutput, codec: flags.Codec = "null") -> None:
    """Copy edges into one Avro file, the format that passes read fastest.

    \b
    Example:
      fewpass convert edges.txt.gz -o edges.avro
    """
    from ...connectors.convert import convert as convert_files

    typer.echo(f"Wrote {counted(convert_files(inputs, output, codec=codec), 'edge')} to {output}.")

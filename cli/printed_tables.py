"""Tables on standard output."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table

from fewpass.errors import printable

#: Wide enough that no cell is cut or folded, since the output is often piped.
_WIDTH = 1000


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print cells exactly as they are, without reading markup into them."""
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*map(printable, row))
    Console(width=_WIDTH, markup=False, emoji=False, highlight=False, color_system=None).print(
        table
    )

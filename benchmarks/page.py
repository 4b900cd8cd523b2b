"""The page of figures. Each table stands between two comments that name its section."""

import re
from collections.abc import Sequence
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"

#: Cells by their column's heading.
Row = dict[str, object]


def replace_table(section: str, rows: Sequence[Row]) -> str:
    """Put the rows in the page, and return them as Markdown."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    cells = [[_show(row.get(heading, "")) for heading in headings] for row in rows]
    head, *body = (f"| {' | '.join(line)} |\n" for line in (headings, *cells))
    table = "".join([head, "|---" * len(headings) + "|\n", *body])
    place = re.compile(f"(<!-- {section} -->\n).*?(<!-- /{section} -->)", re.DOTALL)
    page, found = place.subn(lambda match: match[1] + table + match[2], PAGE.read_text())
    if not found:
        raise SystemExit(f"{PAGE} has no place for the section {section}.")
    PAGE.write_text(page)
    return table


def _show(cell: object) -> str:
    return f"{cell:,}" if isinstance(cell, int) else str(cell)

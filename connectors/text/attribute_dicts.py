"""The dictionary that NetworkX writes after each edge, as in `1 2 {'weight': 0.5}`."""

import re
from collections.abc import Sequence

import pyarrow.compute as pc

from fewpass.connectors.text.fields import Fields
from fewpass.connectors.text.sample_rows import Row

_KEY = re.compile(r"""[{,] *['"]([^'"]+)['"] *:""")

#: NumPy's numbers are printed as `np.float64(0.5)`.
_ENTRY = rb"""[{,] *['"]%b['"] *: *(?:[\w.]+\()?(?P<value>'[^']*'|"[^"]*"|[^,})]*)"""


def attribute_names(rows: Sequence[Row]) -> tuple[str, ...] | None:
    """The keys in these rows, or None if they have no dictionaries."""
    tails = [",".join(row.fields[2:]) for row in rows if len(row.fields) > 2]
    if not tails or not all(tail.startswith("{") and tail.endswith("}") for tail in tails):
        return None
    return tuple(dict.fromkeys(key for tail in tails for key in _KEY.findall(tail)))


def attribute(dictionaries: Fields, name: str) -> Fields:
    """What each dictionary has under that name, without quotes; an empty field if nothing."""
    found = pc.extract_regex(dictionaries.to_arrow(), _ENTRY % re.escape(name.encode()))
    return Fields.of(pc.replace_substring_regex(pc.struct_field(found, 0), b"^['\"]|['\"]$", b""))

"""Which two fields of a record are the ends of an edge."""

from collections.abc import Sequence

from ..errors import InputError
from ..options import ReadOptions


def choose_endpoints(names: Sequence[str], options: ReadOptions, where: str) -> tuple[int, int]:
    """The positions in `names` of the `src` and `dst` fields of the file `where`."""
    listing = f"Its fields are: {', '.join(names) or 'none'}."
    if options.src is not None and options.dst is not None:
        src, dst = (_position(names, each, where, listing) for each in (options.src, options.dst))
        if src == dst:
            raise InputError(f"--src and --dst both name {names[src]}. An edge has two ends.")
        return src, dst
    if options.src is not None or options.dst is not None:
        raise InputError("Give both --src and --dst, or neither.")
    if "src" in names and "dst" in names:
        return names.index("src"), names.index("dst")
    if len(names) == 2:
        return 0, 1
    raise InputError(f"Cannot tell the ends of an edge in {where}. {listing} Pass --src and --dst.")


def _position(names: Sequence[str], wanted: str | int, where: str, listing: str) -> int:
    if wanted in names:
        return names.index(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise InputError(f"{where} has no field {wanted!r}. {listing}")

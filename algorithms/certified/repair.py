"""Turn the certificate of the kept edges into one for the whole graph.

All that a pass needs to tell is which vertices have a violating edge. Such an edge joins a
component of D to another component or to C.
"""

from collections.abc import Iterator

import numpy as np

from fewpass.algorithms.solvers.certificate import COVER, from_cover
from fewpass.core.compiling import Array


def repairs(
    certificate: Array, inessential: Array, violating: Array, sides: Array
) -> Iterator[Array]:
    """Certificates that are valid for the whole graph. Without violators, all are tight."""
    in_cover = certificate == COVER
    if not sides.any():
        # Merging k odd groups into one raises the bound by about k / 2.
        touched = np.zeros(len(certificate), np.bool_)
        touched[certificate[violating]] = True
        merged = touched[certificate] & ~in_cover
        yield np.where(merged, np.int32(np.argmax(touched)), certificate)
        return
    # König's covers take one side of C, which also covers that side's violators for nothing.
    for side in (0, 1):
        yield from_cover(in_cover | ((sides == side) & (violating | ~inessential)))

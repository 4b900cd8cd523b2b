"""Handing freed memory back to the system."""

import ctypes


def release_freed_memory() -> None:
    """glibc keeps what a pass's threads have freed, where the solver cannot use them."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)

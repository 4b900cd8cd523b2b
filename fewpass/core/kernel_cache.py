"""Machine code on disk, so that a kernel is compiled once for each machine.

numba's own cache misses a change to a kernel that is called, cannot read from a folder that it
cannot write to, fails if it can write nowhere, and loads the whole compiler to read one file.
"""

import dis
import hashlib
import inspect
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from enum import EnumType
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys


class KernelCache(NullCache):  # type: ignore[misc]
    """A file for each signature of one kernel, named by a digest of all that its code rests on."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        for path in self._paths(sig):
            with suppress(OSError, EOFError, pickle.UnpicklingError, ImportError, AttributeError):
                return CompileResult._rebuild(target_context, *pickle.loads(path.read_bytes()))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        content = serialize.dumps(cres._reduce())
        for path in self._paths(sig):
            with suppress(OSError):
                _write_at_once(path, content)
                break

    def _paths(self, signature: Any) -> Iterator[Path]:
        """Where the file may be, in order of preference."""
        function, machine = self._dispatcher.py_func, self._dispatcher.targetctx.codegen()
        tools = sys.version, numba.__version__, np.__version__, config.BOUNDSCHECK, int(config.OPT)
        facts = tools, machine.magic_tuple(), _described([signature, self._dispatcher], {})
        name = f"{function.__name__}-{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}.nbc"
        if config.CACHE_DIR:
            yield Path(config.CACHE_DIR, name)
        else:
            yield Path(inspect.getfile(function)).with_name("__pycache__") / name
        user_cache = os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        if os.path.isabs(user_cache):
            yield Path(user_cache, "fewpass", name)


def _write_at_once(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder, path.name)
        draft.write_bytes(content)
        draft.replace(path)


def _described(value: Any, seen: dict[Any, int]) -> Any:
    """What of a value ends up in machine code, in a form that is the same in every process."""
    if isinstance(value, numba.types.Type):
        return (
            str(value),
            getattr(value, "fields", ()),
            _described(getattr(value, "types", ()), seen),
        )
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", ()), [_described(each, seen) for each in value]
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, EnumType):
        return list(value)
    if isinstance(value, type):
        return (
            value.__qualname__,
            getattr(value, "_fields", ()),
            getattr(value, "_field_defaults", ()),
        )
    if isinstance(value, CodeType):
        names = value.co_names, value.co_varnames
        return value.co_code, names, _described(value.co_consts, seen)
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(function := inspect.unwrap(value), FunctionType):
        if function in seen:
            return seen[function]
        seen[function] = len(seen)
        inputs = [function.__code__, function.__defaults__, *_free_values(function)]
        return function.__module__, getattr(value, "targetoptions", None), _described(inputs, seen)
    is_constant = isinstance(value, int | float | str | bytes | np.generic | np.dtype | None)
    return value if is_constant else type(value).__name__


def _free_values(function: FunctionType) -> Iterator[Any]:
    """The values from outside that a function uses, short of other libraries' insides."""
    if function.__module__.partition(".")[0] in ("numba", "numpy", "llvmlite"):
        return
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for name, *attributes in _dotted_names(function.__code__):
        yield (value := function.__globals__.get(name))
        for attribute in attributes:
            if isinstance(value, ModuleType):
                yield (value := getattr(value, attribute, None))


@cache
def _dotted_names(code: CodeType) -> list[list[str]]:
    """Each global that the code reads, with the attributes that follow it, as in `np.int64`."""
    names: list[list[str]] = []
    current: list[str] = []
    for step in dis.get_instructions(code):
        if step.opname == "LOAD_GLOBAL":
            names.append(current := [step.argval])
        elif step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            current.append(step.argval)
        elif step.opname != "EXTENDED_ARG":
            current = []
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return names + [name for each in inner for name in _dotted_names(each)]

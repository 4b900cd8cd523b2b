"""Beam, without its side effects on the host program.

Beam is written for programs that it owns. It sets up logging and warnings, keeps each pipeline's
options in globals, and under IPython loads its interactive mode, which needs an old pandas.
"""

import gc
import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def _root_logger_occupied() -> Iterator[None]:
    """`logging.basicConfig` leaves a root logger alone if it has a handler."""
    logging.root.addHandler(placeholder := logging.NullHandler())
    try:
        yield
    finally:
        logging.root.removeHandler(placeholder)


@contextmanager
def _garbage_collection_paused() -> Iterator[None]:
    """Python would search the many new objects again and again, although none is garbage."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


with (
    _root_logger_occupied(),
    _garbage_collection_paused(),
    warnings.catch_warnings(action="ignore"),
):
    import apache_beam as beam
    from apache_beam.internal import pickler
    from apache_beam.io.filesystems import FileSystems
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.options.value_provider import RuntimeValueProvider
    from apache_beam.runners.portability.fn_api_runner import FnApiRunner
    from apache_beam.runners.worker import statesampler

__all__ = ["FnApiRunner", "PipelineOptions", "beam", "beam_on_loan"]

#: What making and running a pipeline overwrites, and the host's own pipelines go on reading.
_GLOBALS = (
    (FileSystems, "_pipeline_options"),
    (RuntimeValueProvider, "runtime_options"),
    (RuntimeValueProvider, "experiments"),
    (pickler, "desired_pickle_lib"),
    (beam.coders.registry, "update_compatibility_version"),
    (beam.pipeline, "alter_label_if_ipython"),
    (statesampler.StateSampler.__init__, "__defaults__"),
)

#: A local pipeline ends only when Beam's state sampler next wakes, by default after up to 200 ms.
_SAMPLING_PERIOD_MS = 10


class _Loan:
    """Restores Beam's globals when the last of the threads that use Beam is done."""

    def __init__(self) -> None:
        self._lock, self._borrowers, self._returns = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._borrowers += 1
            if self._borrowers == 1:
                self._returns.enter_context(_root_logger_occupied())
                for owner, name in _GLOBALS:
                    self._returns.callback(setattr, owner, name, getattr(owner, name, None))
                beam.pipeline.alter_label_if_ipython = lambda *_: None
                starting = statesampler.StateSampler.__init__
                if starting.__defaults__ == (statesampler.DEFAULT_SAMPLING_PERIOD_MS,):
                    starting.__defaults__ = (_SAMPLING_PERIOD_MS,)

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._borrowers -= 1
            if not self._borrowers:
                self._returns.close()


#: Pipelines that are made and run within this leave the process as they found it.
beam_on_loan = _Loan()

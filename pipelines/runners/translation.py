"""A Beam runner that turns a pipeline into independent calls, for Dask or Spark to schedule.

Beam's own runner for Dask connects anew for each pipeline and may put two elements on one thread.
Its runner for Spark needs a job server. Both need Beam on every worker, which these calls do not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from fewpass.pipelines.runners.beam_import import beam
from fewpass.pipelines.runners.beam_options import CachedOptions
from fewpass.pipelines.runners.pipeline import Apply, Create, start
from fewpass.pipelines.runners.tasks import Tasks


class Calls(NamedTuple):
    """A function to call on each element. All are pickled, so no log shows the Redis password."""

    label: str
    function: bytes
    elements: list[bytes]


class _Translator(beam.runners.PipelineRunner):  # type: ignore[misc]
    """It knows the two transforms that `pipeline.py` uses, and refuses any other."""

    def __init__(self, dumps: Callable[[Any], bytes]) -> None:
        self._dumps = dumps

    def apply(self, transform: Any, input: Any, options: Any) -> Any:
        if isinstance(transform, Create):  # A primitive here, so it is not expanded.
            return beam.PCollection(input.pipeline)
        return super().apply(transform, input, options)

    def run_pipeline(self, pipeline: Any, options: Any) -> Calls:
        steps, dumps = pipeline.transforms_stack[0].parts, self._dumps
        match [step.transform for step in steps]:
            case [Create(values=elements), beam.ParDo(fn=Apply(function=function))]:
                return Calls(steps[1].full_label, dumps(function), list(map(dumps, elements)))
        raise NotImplementedError(f"Cannot translate the steps {steps}.")


def translate(tasks: Tasks, dumps: Callable[[Any], bytes]) -> Calls:
    """Build the tasks' pipeline, and translate it. `dumps` is the cluster's own pickler."""
    calls: Calls = start(_Translator(dumps), CachedOptions(), tasks)
    return calls

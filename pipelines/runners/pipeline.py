"""The Beam pipelines that fewpass runs. Each is a function, applied to each of a few elements.

Elements are shares of the input or ranges of vertices, never edges, so no edge enters a shuffle.
"""

import pickle
import shutil
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from fewpass.pipelines.runners.beam_import import beam
from fewpass.pipelines.runners.tasks import Tasks


class Apply(beam.DoFn):  # type: ignore[misc]
    """Calls a function on each element, and outputs what it returns, if anything."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function

    def process(self, element: Any) -> Any:
        return self.function(element)

    def default_type_hints(self) -> Any:
        """No hints, which Beam would otherwise look for in `process` a dozen times."""
        return beam.typehints.decorators.IOTypeHints.empty()

    def infer_output_type(self, _: Any) -> Any:
        return beam.typehints.Any

    def __dir__(self) -> list[str]:
        """Beam searches each listed method for state and timers, eight times in a pipeline."""
        return ["process"]


class Create(beam.PTransform):  # type: ignore[misc]
    """`beam.Create` in one step instead of two, each of which costs more than a small pass does.

    Without the shuffle, most runners would give all elements to one worker.
    """

    def __init__(self, values: Sequence[Any]) -> None:
        super().__init__()
        self.values = tuple(values)

    def expand(self, begin: Any) -> Any:
        elements = begin | beam.Impulse() | beam.ParDo(Apply(partial(_first, self.values)))
        return elements | beam.Reshuffle() if len(self.values) > 1 else elements


def _first(values: Any, _: bytes) -> Any:
    return values


def new_pipeline(runner: Any, options: Any) -> Any:
    """An empty pipeline."""
    pipeline = beam.Pipeline(runner, options)
    # Only transforms in other languages use this folder, and a killed run would leave it behind.
    shutil.rmtree(pipeline.local_tempdir, ignore_errors=True)
    return pipeline


def start(runner: Any, options: Any, tasks: Tasks) -> Any:
    """Submit the tasks, and return the runner's handle. An in-process runner has then finished."""
    pipeline = new_pipeline(runner, options)
    elements = pipeline | "Tasks" >> Create(tasks.elements)
    _ = elements | tasks.label >> beam.ParDo(Apply(tasks.work))
    return _submit(pipeline)


def start_in_one_step(runner: Any, options: Any, tasks: Tasks) -> Any:
    """The same for a single worker, which takes the elements in turn. This saves a step."""
    pipeline = new_pipeline(runner, options)
    # Beam pickles and unpickles a step several times, which is quick only for bytes.
    call_all = partial(_call_all, pickle.dumps((tasks.work, tasks.elements)))
    _ = pipeline | beam.Impulse() | tasks.label >> beam.ParDo(Apply(call_all))
    return _submit(pipeline)


def _call_all(pickled: bytes, _: bytes) -> None:
    work, elements = pickle.loads(pickled)
    for element in elements:
        work(element)


def _submit(pipeline: Any) -> Any:
    # The test of Beam's portable form would double the cost of a pipeline.
    return pipeline.run(test_runner_api=False)

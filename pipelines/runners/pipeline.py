"""The one shape of Beam pipeline that fewpass runs: a function, applied to each of a few elements.

Elements are shares of the input or ranges of vertices, never edges, so no edge enters a shuffle.
The pipeline has one leaf and no tagged output, because the Dask runner drops further leaves and
mixes tagged outputs.
"""

import shutil
from typing import Any

from fewpass.pipelines.runners.beam_import import beam
from fewpass.pipelines.runners.tasks import Tasks


def new_pipeline(runner: Any, options: Any) -> Any:
    """An empty pipeline."""
    pipeline = beam.Pipeline(runner, options)
    # Only transforms in other languages use this folder, and a killed run would leave it behind.
    shutil.rmtree(pipeline.local_tempdir, ignore_errors=True)
    return pipeline


def start(runner: Any, options: Any, tasks: Tasks, *, spread: bool = False) -> Any:
    """Submit the tasks, and return the runner's handle. An in-process runner has then finished.

    `spread` shuffles the elements, without which most runners give all of them to one worker.
    """
    pipeline = new_pipeline(runner, options)
    elements = pipeline | "Tasks" >> beam.Create(tasks.elements, reshuffle=spread)
    _ = elements | tasks.label >> beam.Map(_apply, tasks.work)
    # The test of Beam's portable form would double the cost of a pipeline.
    return pipeline.run(test_runner_api=False)


def _apply(element: Any, work: Any) -> None:
    work(element)

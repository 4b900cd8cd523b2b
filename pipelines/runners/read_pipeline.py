"""The pipeline of one read, on any Beam runner."""

import shutil
from collections.abc import Sequence
from typing import Any

from fewpass.errors import FewpassError
from fewpass.pipelines.runners.beam_import import beam
from fewpass.pipelines.worker.shares import Share, Ticket
from fewpass.pipelines.worker.transforms import ReadEdges


def new_pipeline(runner: Any, options: Any) -> Any:
    """An empty pipeline."""
    pipeline = beam.Pipeline(runner, options)
    # Only transforms in other languages use this folder, and a killed run would leave it behind.
    shutil.rmtree(pipeline.local_tempdir, ignore_errors=True)
    return pipeline


def start_read(
    runner: Any, options: Any, shares: Sequence[Share], ticket: Ticket, *, spread: bool = False
) -> Any:
    """What the runner returns for the pipeline. One that works in this process is done by then."""
    pipeline = new_pipeline(runner, options)
    _ = pipeline | ReadEdges(shares, ticket, spread=spread)
    try:
        # The test of Beam's portable form would double the cost of a pipeline.
        return pipeline.run(test_runner_api=False)
    except FewpassError as error:
        raise without_step_name(error) from None


def without_step_name(error: FewpassError) -> FewpassError:
    """The error as it was before Beam added where it happened."""
    return type(error)(str(error).partition(" [while running ")[0])

"""Where pipelines run."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from fewpass.core.options import MatchOptions, ReadOptions
from fewpass.errors import InputError
from fewpass.pipelines.runners.beam_import import FnApiRunner, PipelineOptions
from fewpass.pipelines.runners.beam_options import CachedOptions
from fewpass.pipelines.runners.pipeline import start_in_one_step
from fewpass.pipelines.runners.tasks import Runner, Tasks
from fewpass.state.connection import shared_url

#: Beam's own `DirectRunner`, under any of these names, tries to download Prism first.
_LOCAL_NAMES = ("direct", "switchingdirect", "testdirect", "interactive", "fnapi")

#: Runners that would download a program, and the option that tells each where it is instead.
_OPTION_AGAINST_DOWNLOAD = {
    "prism": "prism_location",
    "flink": "flink_job_server_jar",
    "spark": "spark_job_server_jar",
    "portable": "job_endpoint",
}


@contextmanager
def open_runner(options: ReadOptions) -> Iterator[Runner]:
    """The runner that the options name."""
    kind = options.runner.rpartition(".")[2].lower().removesuffix("runner")
    given = _given_options(options.beam_args)
    if options.dask_scheduler and kind != "dask":
        raise InputError("--dask-scheduler has no effect on this runner. Add --runner dask.")
    # A name with dots is a class of the user's choice, even if it ends in `PySparkRunner`.
    is_pyspark = kind == "pyspark" and "." not in options.runner
    if options.spark_master and not is_pyspark:
        raise InputError("--spark-master has no effect on this runner. Add --runner pyspark.")
    if kind in _LOCAL_NAMES:
        yield LocalRunner(options)
    elif kind == "dask":
        if find_spec("dask") is None or find_spec("distributed") is None:
            raise InputError("--runner dask needs Dask. Install fewpass with its extra `[dask]`.")
        _require_shared_redis(options)
        from fewpass.pipelines.runners.dask_runner import open_cluster

        with open_cluster(options, PipelineOptions(list(options.beam_args))) as cluster:
            yield cluster
    elif is_pyspark:
        if find_spec("pyspark") is None:
            raise InputError(
                "--runner pyspark needs PySpark. Install fewpass with its extra `[spark]`."
            )
        from fewpass.pipelines.runners.spark_context import is_local, spark_context
        from fewpass.pipelines.runners.spark_runner import open_spark

        if options.spark_master and not is_local(options.spark_master):
            _require_shared_redis(options)  # Before Java starts, which takes seconds.
        with spark_context(options.spark_master) as context:
            if not is_local(context.master):
                _require_shared_redis(options)
            with open_spark(context, options.workers) as spark:
                yield spark
    else:
        needed = _OPTION_AGAINST_DOWNLOAD.get(kind)
        if needed and given.keys().isdisjoint({needed, "job_endpoint"}):
            ways = " or ".join(
                f"`-- --{way}=...`" for way in dict.fromkeys([needed, "job_endpoint"])
            )
            raise InputError(
                f"--runner {options.runner} would download or start a job server of its own. "
                f"Say which to use: end the command with {ways}."
            )
        from fewpass.pipelines.runners.portable_runner import NamedRunner

        runner = NamedRunner(options)
        _require_shared_redis(options)
        with runner.connected():
            yield runner


def _given_options(arguments: Sequence[str]) -> dict[str, Any]:
    if not arguments:
        return {}
    try:
        given: dict[str, Any] = PipelineOptions(list(arguments)).get_all_options(drop_default=True)
    except SystemExit:  # Beam's parser has printed the reason.
        raise InputError("Beam does not accept the options after `--`. Correct them.") from None
    if "runner" in given:
        raise InputError("--runner is a flag of fewpass. Put it before `--`.")
    return given


def _require_shared_redis(options: ReadOptions) -> None:
    """Only a match uses Redis."""
    if isinstance(options, MatchOptions) and shared_url(options.redis) is None:
        raise InputError(
            f"The workers of --runner {options.runner} cannot reach the embedded Redis server. "
            "Pass --redis URL, or set FEWPASS_REDIS, with a server that all of them can reach."
        )


class LocalRunner(Runner):
    """Beam's in-process engine, named directly because `DirectRunner` tries a download first.

    Its parallel modes open unauthenticated ports, so one share is decoded by many threads instead.
    That also keeps the input's order, whatever the number of cores.
    """

    share_count = threads = 1

    def __init__(self, options: ReadOptions) -> None:
        self.threads = options.threads
        self._arguments = [*options.beam_args, "--direct_running_mode=in_memory"]

    def run(self, tasks: Tasks) -> None:
        start_in_one_step(FnApiRunner(), CachedOptions(self._arguments), tasks).wait_until_finish()

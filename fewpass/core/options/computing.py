"""The options that say what to compute, and where."""

from collections.abc import Sequence
from dataclasses import dataclass

from fewpass.core.options.declaration import Converted, PathOption, Section, option
from fewpass.core.options.reading import ReadOptions

#: With fewer, the edges that witness the certificate would leave no room for a new one.
MIN_EDGES_PER_VERTEX = 2


@dataclass(frozen=True, kw_only=True)
class MatchOptions(ReadOptions):
    """What to compute, and where."""

    algorithm: str = option("certified", Section.ALGORITHM, "NAME", "See `fewpass algorithms`.")
    triangle_free: bool = option(
        False, Section.ALGORITHM, None, "Promise that, for the variant with a better guarantee."
    )
    random_order: bool = option(
        False, Section.ALGORITHM, None, "Promise that the edges are in uniformly random order."
    )
    max_passes: int | None = option(
        None, Section.ALGORITHM, "N", "Never read the input more often.", least=1
    )
    epsilon: float | None = option(
        None, Section.ALGORITHM, "E", "The accuracy, where there is a choice."
    )
    tau: float | None = option(
        None, Section.ALGORITHM, "T", "The share of the input in a farhadi slice."
    )
    seed: int = option(0, Section.ALGORITHM, "N", "Fixes every random choice.", least=0)
    edges_per_vertex: int | None = option(
        None,
        Section.ALGORITHM,
        "K",
        "Keep at most K × vertices edges in memory.  [default: 8, but 4 million at least]",
        least=MIN_EDGES_PER_VERTEX,
    )
    warm_start: PathOption = option(
        None, Section.ALGORITHM, "FILE", "An earlier matching to start from."
    )
    redis: str | None = option(
        None, Section.RUNNING, "URL", "The default is a private server.", envvar="FEWPASS_REDIS"
    )
    run_id: str | None = option(
        None, Section.RUNNING, "ID", "Name the run, so that the same command resumes it."
    )
    state_dir: PathOption = option(
        None, Section.RUNNING, "DIR", "Keep the private server's data here, to resume from."
    )
    runner: str = option(
        "DirectRunner", Section.RUNNING, "NAME", "DirectRunner, dask, or another Beam runner."
    )
    dask_scheduler: str | None = option(
        None, Section.RUNNING, "ADDRESS", "The cluster for --runner dask."
    )
    beam_args: Converted[Sequence[str] | None, tuple[str, ...]] = option(
        (), Section.RUNNING, None, "Pipeline options for Beam.", flags=()
    )

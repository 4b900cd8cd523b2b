"""The multi-pass driver: it runs an algorithm over a source, and reports the result."""

import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.algorithms.problem import Problem
from fewpass.algorithms.solvers.certificate import from_counting, tightest, upper_bound
from fewpass.algorithms.solvers.edge_set import empty_cells
from fewpass.algorithms.stream import Algorithm, OutOfPasses, Settings, Solution
from fewpass.connectors.edges.edge_source import EdgeSource, FalseStart
from fewpass.connectors.executor import Executor
from fewpass.connectors.storage.temporary import TemporaryFiles
from fewpass.core.failures import unwinding_on_sigterm
from fewpass.core.options import MatchOptions
from fewpass.core.schema import to_stored
from fewpass.core.threads import in_background
from fewpass.pipelines.driver.beam_stream import BeamStream
from fewpass.pipelines.driver.kept_fields import read_kept_fields
from fewpass.pipelines.driver.migration import migrate
from fewpass.pipelines.driver.observer import Observer
from fewpass.pipelines.driver.plan import choose_algorithm, identity_of
from fewpass.pipelines.driver.reads import Attempt
from fewpass.pipelines.driver.result_tables import ResultTables
from fewpass.pipelines.runner_executor import RunnerExecutor
from fewpass.pipelines.runners.runner_choice import open_runner
from fewpass.pipelines.vertices import Vertices
from fewpass.pipelines.worker.shares import forget_dictionary, names_for
from fewpass.result import Result
from fewpass.state.connection import Server, shared_url
from fewpass.state.embedded import open_server
from fewpass.state.journal import Journal
from fewpass.state.lease import hold_run
from fewpass.state.run_listing import open_records
from fewpass.state.store import new_token
from fewpass.state.vertex_names import VertexNames

REPORT_FORMAT_VERSION = 1

logger = logging.getLogger(__name__)


@contextmanager
def run_match(
    source: EdgeSource, options: MatchOptions, observer: Observer, executor: Executor | None = None
) -> Iterator[Result]:
    """Compute a matching. The run stays in Redis until the `with` block has saved the result.

    If `executor` has a runner, the passes use it too, so that no job server is started twice.
    """
    with ExitStack() as stack:
        try:
            result = stack.enter_context(_attempt(source, options, observer, executor))
        except FalseStart as error:  # Its traceback holds the attempt's memory until this ends.
            logger.info("The end of the copy changes the edges, so the reading begins anew.")
            source, result = error.whole, None
        if result is None:
            result = stack.enter_context(_attempt(source, options, observer, executor))
        yield result


@contextmanager
def _attempt(
    source: EdgeSource, options: MatchOptions, observer: Observer, executor: Executor | None
) -> Iterator[Result]:
    started, attempt = time.perf_counter(), new_token()
    with unwinding_on_sigterm(), ExitStack() as stack:
        names = names_for(attempt, source.reader)
        stack.callback(forget_dictionary, attempt)
        algorithm, settings = choose_algorithm(options, source, names)
        identity = identity_of(options, source)
        if isinstance(executor, RunnerExecutor):
            runner = executor.runner()
        else:
            runner = stack.enter_context(open_runner(options))
        server = stack.enter_context(open_server(options.redis, options.state_dir))
        options = replace(options, run_id=_resumable_id(options, identity, server))
        store = stack.enter_context(hold_run(server, options.run_id, identity))
        in_background(lambda: migrate(store, options.algorithm, settings, names))
        reading = Attempt(store, runner, source.reader, names, attempt)
        stream = BeamStream(source, reading, options, observer)
        if resumed_from_pass := stream.journal.finished_passes:
            logger.info("Resuming run %r after pass %d.", store.access.run_id, resumed_from_pass)

        solution = in_background(lambda: _last_solution(algorithm, stream, settings))
        source = source.completed()

        temporary = stack.enter_context(TemporaryFiles(options.temp_dir))

        def make_tables() -> tuple[pa.Table, pa.Table, pa.Table]:
            pairs, copied, digest = solution.pairs, pa.table({}), stream.journal.digest
            if options.keep:
                pairs, copied = read_kept_fields(
                    source,
                    RunnerExecutor(lambda: runner, options.threads),
                    temporary,
                    pairs,
                    solution.values,
                    access=store.access,
                    attempt=attempt,
                    digest=digest,
                )
            tables = ResultTables(names, source.reader)
            return tables.of(settings.problem, replace(solution, pairs=pairs), copied)

        tables = in_background(make_tables)
        report = _report(options, settings.problem, solution, stream.journal, source, names)
        seconds = round(time.perf_counter() - started, 3)
        report |= {"resumed_from_pass": resumed_from_pass, "seconds": seconds}
        yield Result(*tables, report, _options=source.options_for_verify(options))


def _resumable_id(options: MatchOptions, identity: Mapping[str, Any], server: Server) -> str | None:
    """The id by which a later command can resume the run. `--state-dir` alone generates an id."""
    if shared_url(options.redis) is not None:
        return options.run_id
    if options.state_dir is None:
        if options.run_id is not None:
            logger.warning("Without --state-dir or --redis, --run-id cannot resume this run.")
        return None
    if options.run_id is not None:
        return options.run_id
    with open_records(server) as records:
        return records.id_for("auto-", identity)


def _last_solution(algorithm: Algorithm, stream: BeamStream, settings: Settings) -> Solution:
    """The last solution. If reads came after it, its bound is renewed for their new vertices."""

    def noted(solution: Solution) -> Solution:
        if settings.problem.is_maximum_matching:
            # A certificate from the middle of the first pass lacks the vertices found since.
            is_complete = len(solution.certificate) == stream.vertices
            own = solution.certificate if is_complete else None
            best = tightest([own, from_counting(stream.sides())])
            solution = replace(solution, certificate=best, upper_bound=upper_bound(best))
        stream.note_result(solution)
        return solution

    last, reads_until_last = Solution.of(empty_cells(0), 0.0, empty_cells(0), 0), None
    with suppress(OutOfPasses):
        for solution in algorithm(stream, settings):
            last, reads_until_last = noted(solution), stream.reads_made
    return last if reads_until_last == stream.reads_made else noted(last)


def _report(
    options: MatchOptions,
    problem: Problem,
    solution: Solution,
    journal: Journal,
    source: EdgeSource,
    names: VertexNames,
) -> dict[str, Any]:
    """The fields that `--report` writes. Fields may be added, but none may change or go."""
    size, most, everyone = len(solution.pairs), solution.upper_bound, np.arange(len(names))
    return {
        "format_version": REPORT_FORMAT_VERSION,
        "algorithm": options.algorithm,
        "graph_class": str(problem.graph_class),
        "objective": str(problem.objective),
        "vertices": journal.vertices[-1],
        "edges": journal.totals["records"],
        **{name: journal.totals[name] for name in ("self_loops", "bad_records", "left_out")},
        **({"groups": len(np.unique(names.groups_of(everyone)))} if options.by else {}),
        "matching_size": size,
        "upper_bound": most,
        "total": size if solution.total is None else solution.total,
        "total_bound": most if solution.total_bound is None else solution.total_bound,
        "optimal": solution.is_optimal,
        "guarantee": float(solution.guarantee),
        "guarantee_in_expectation": solution.in_expectation,
        "passes": len(journal.passes),
        "count_scans": journal.count_scans,
        "keep_reads": int(bool(options.keep)),
        "kept_edges": journal.kept_edges,
        "worker_processes": len(journal.workers),
        **solution.details,
        "problem": options.described(),
        "input": Vertices(names, source.reader).review(source, everyone, journal.totals),
        "warnings": list(source.warnings),
        "per_pass": _per_pass(journal),
    }


def _per_pass(journal: Journal) -> list[dict[str, Any]]:
    """The report's `per_pass`. A pass with no new solution repeats the previous size and bound."""
    entries, size, bound = [], 0, journal.vertices[-1] // 2
    for record in journal.passes:
        if record.size is not None and record.bound is not None:
            size, bound = record.size, record.bound
        times = {name: round(getattr(record, name), 3) for name in ("seconds", "read_seconds")}
        entries.append({**to_stored(record), **times, "size": size, "bound": bound})
    return entries

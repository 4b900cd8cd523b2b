"""The multi-pass driver: it runs an algorithm over a source, and gathers the result."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from ..algorithms.certificate import from_counting, tightest, upper_bound
from ..algorithms.stream import Algorithm, Outcome, OutOfPasses, Settings, matching_size
from ..connectors.source import EdgeSource
from ..options import MatchOptions
from ..result import Result
from ..state.runs import hold_run
from ..state.servers import open_server
from .observer import Observer
from .plan import choose_algorithm, identity_of
from .reads import Reads
from .report import build_report
from .results import certificate_table, matching_table, unmatched_table
from .runners import open_runner
from .stream import BeamStream
from .worker import dictionary_for, forget_dictionary


@contextmanager
def run_match(source: EdgeSource, options: MatchOptions, observer: Observer) -> Iterator[Result]:
    """Compute a matching. The run stays in Redis until the block has saved the result."""
    started = time.perf_counter()
    algorithm, settings = choose_algorithm(options, source)
    with ExitStack() as stack:
        runner = stack.enter_context(open_runner(options))
        server = stack.enter_context(open_server(options.redis, options.state_dir))
        store = stack.enter_context(hold_run(server, options.run_id, identity_of(options, source)))
        dictionary = dictionary_for(store.access.token)
        stack.callback(forget_dictionary, store.access.token)
        reads = Reads(store, runner, source.reader, dictionary)
        stream = BeamStream(source, reads, options.max_passes, observer)
        resumed_from_pass = stream.journal.finished_passes

        outcome = _last_outcome(algorithm, stream, settings)

        assert outcome.certificate is not None
        index, reader = dictionary.index, source.reader
        yield Result(
            matching=matching_table(outcome.mate, index, reader),
            certificate=certificate_table(outcome.certificate, index, reader),
            unmatched=unmatched_table(outcome.mate, index, reader),
            report=build_report(
                options.algorithm,
                settings,
                outcome,
                stream.journal,
                resumed_from_pass=resumed_from_pass,
                seconds=time.perf_counter() - started,
            ),
        )


def _last_outcome(algorithm: Algorithm, stream: BeamStream, settings: Settings) -> Outcome:
    """Run to the end or to the limit on passes. The outcome always has a certificate."""
    with suppress(OutOfPasses):
        for outcome in algorithm(stream, settings):
            certificate = tightest([outcome.certificate, from_counting(stream.sides())])
            last = replace(outcome, certificate=certificate)
            stream.note_result(matching_size(last.mate), upper_bound(certificate), last.kept_edges)
    return last

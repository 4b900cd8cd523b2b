"""`match` and `verify`, as Python calls."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from importlib import import_module
from typing import Any, ParamSpec, Protocol

from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.executor import Executor
from fewpass.connectors.writing.destinations import Destinations
from fewpass.core.calls import python_call
from fewpass.core.option_declaration import Data, option_set
from fewpass.core.options import MatchOptions, OutputOptions, ReadOptions
from fewpass.pipelines.driver.observer import Observer
from fewpass.pipelines.driver.plan import checked_settings
from fewpass.pipelines.runner_executor import open_executor
from fewpass.pipelines.verification.given_result import check
from fewpass.progress import progress_if_interactive
from fewpass.result import Result, Verdict

_Keywords = ParamSpec("_Keywords")


@option_set
class _MatchKeywords(MatchOptions, OutputOptions):
    """What to compute, and which files to write."""


class _Match(Protocol[_Keywords]):
    def __call__(self, source: Data, *_: _Keywords.args, **options: _Keywords.kwargs) -> Result: ...


class _Verify(Protocol[_Keywords]):
    def __call__(
        self,
        source: Data,
        matching: Result | Data,
        certificate: Data | None = None,
        *_: _Keywords.args,
        **options: _Keywords.kwargs,
    ) -> Verdict: ...


# These decorators change only the type: `**options` gets the keywords of an option class.
def _as_match(_: Callable[_Keywords, object]) -> Callable[[Any], _Match[_Keywords]]:
    return lambda function: function


def _as_verify(_: Callable[_Keywords, object]) -> Callable[[Any], _Verify[_Keywords]]:
    return lambda function: function


@_as_match(_MatchKeywords)
def match(source: Data, **options: Any) -> Result:
    """Compute a matching: by default the maximum, with a proof.

    `source` is a file, folder, glob or URL, or a list of them. It may also be edges in memory:
    pairs, a NumPy array, an Arrow table, a data frame, a SciPy sparse matrix or a NetworkX graph.

    The options are the flags of `fewpass match`, with underscores. `output`, `certificate`,
    `unmatched` and `report` name files to write. The result holds all four in any case.

    Raises `InputError` for wrong options or input, and `InfrastructureError` if Redis, storage or
    the runner fails. Signs that the input was misread are issued as `FewpassWarning`.

    >>> import fewpass
    >>> result = fewpass.match([("b", "c"), ("a", "b"), ("c", "d")])
    >>> sorted(map(sorted, result.pairs())), result.optimal
    ([['a', 'b'], ['c', 'd']], True)
    """
    values = checked_keywords(options)
    with python_call(source, *options.values()) as reword, progress_if_interactive() as observer:
        chosen, destinations = MatchOptions.among(values), Destinations.among(values)
        return match_and_write(source, chosen, destinations, observer, reword)


def checked_keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    """Every keyword of `match`, with the value that it has once it is checked."""
    with python_call(*options.values()):
        return vars(_MatchKeywords.from_keywords(options))


def match_and_write(
    source: Any,
    options: MatchOptions,
    destinations: Destinations,
    observer: Observer,
    reword: Callable[[str], str] = str,
) -> Result:
    """Read, match and write, for `match` and the command line. `reword` turns flags to keywords."""
    destinations.check()
    check_settings = partial(checked_settings, options)
    with (
        open_executor(options) as executor,
        open_edges(
            source, options, check_settings, observer, executor, may_leave_stragglers=True
        ) as edges,
    ):
        destinations.refuse_overwriting([*edges.originals, *edges.capacities.fingerprint])
        from fewpass.pipelines.driver.match_run import run_match
        from fewpass.pipelines.runners.beam_import import beam_on_loan

        with beam_on_loan, run_match(edges, options, observer, executor) as result:
            observer.writing_started(is_to_standard_output=destinations.uses_standard_output)
            destinations.write(result, no_escape=options.no_escape, reword=reword)
    return result


def open_edges(
    source: Any,
    options: MatchOptions,
    before_reading: Callable[[bool], object],
    observer: Observer,
    executor: Executor,
    *,
    may_leave_stragglers: bool = False,
) -> AbstractContextManager[EdgeSource]:
    """Open the input. While other threads parse it, this one imports Beam, which takes a second."""
    import_driver = partial(import_module, "fewpass.pipelines.driver.match_run")
    return open_source(
        source,
        options,
        before_reading,
        observer.parsing_advanced,
        import_driver,
        executor,
        # After a false start, a warm start from a pipe could not be read again.
        may_leave_stragglers=may_leave_stragglers and options.warm_start is None,
    )


@_as_verify(ReadOptions)
def verify(
    source: Data, matching: Result | Data, certificate: Data | None = None, **options: Any
) -> Verdict:
    """Check a matching, and a certificate if there is one, in one read of `source`.

    `source` and the options are as for `match`. `matching` is a file, a table with the columns
    `src` and `dst`, or pairs. `certificate` is a file, a table with the columns `vertex`, `side`
    and `group`, or such triples. A `Result` brings its certificate and the options that made it.

    A wrong matching or certificate gives a false verdict. `InputError` is for what cannot be read.

    >>> import fewpass
    >>> path = [(1, 2), (2, 3), (3, 4)]
    >>> fewpass.verify(path, [(1, 2), (3, 4)], [(2, "", -1), (3, "", -1)]).optimal
    True
    >>> fewpass.verify(path, [(1, 4)]).problems
    ('The pair 1, 4 is not an edge.',)
    """
    with python_call(source, matching, certificate, *options.values()):
        return check(source, matching, certificate, options)

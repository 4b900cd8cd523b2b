"""`match` and `verify`, as Python calls."""

from collections.abc import Iterable
from functools import partial
from typing import Any, Protocol, TypeAlias, Unpack

from .connectors.given_tables import as_table
from .connectors.inputs import open_source
from .connectors.tables import CERTIFICATE_COLUMNS, MATCHING_COLUMNS
from .keywords import Location, MatchKeywords, ReadKeywords, checked_keywords
from .options import MatchOptions, ReadOptions
from .pipelines.destinations import Destinations
from .pipelines.observer import Observer
from .pipelines.plan import checked_settings
from .pipelines.verification import verify_tables
from .result import Result, Verdict


class _Shaped(Protocol):
    """An array, an Arrow table, a data frame or a sparse matrix."""

    @property
    def shape(self) -> Any: ...


#: A file, or something in memory. Lists of paths, lists of pairs and graphs are all iterable.
Data: TypeAlias = Location | Iterable[Any] | _Shaped


def match(source: Data, **options: Unpack[MatchKeywords]) -> Result:
    """Compute a matching: by default the maximum, with a proof.

    `source` is a file, folder, glob or URL, or a list of them. It may also be edges in memory:
    pairs, a NumPy array, an Arrow table, a data frame, a SciPy sparse matrix or a NetworkX graph.

    The options are the flags of `fewpass match`, with underscores. `output`, `certificate`,
    `unmatched` and `report` name files to write. The result holds all four in any case.

    Raises `InputError` for wrong options or input, and `InfrastructureError` if Redis, storage or
    the runner fails.

    >>> import fewpass
    >>> result = fewpass.match([("b", "c"), ("a", "b"), ("c", "d")])
    >>> sorted(map(sorted, result.pairs())), result.optimal
    ([['a', 'b'], ['c', 'd']], True)
    """
    values = checked_keywords(options, MatchKeywords)
    paths = {name: values.pop(name, None) for name in vars(Destinations())}
    return match_and_write(source, MatchOptions(**values), Destinations(**paths), Observer())


def match_and_write(
    source: Any, options: MatchOptions, destinations: Destinations, observer: Observer
) -> Result:
    """What `match`, the command line and jobs have in common."""
    destinations.check()
    with open_source(source, options, partial(checked_settings, options)) as edges:
        destinations.check_spares(edges.originals)
        from .pipelines.driver import run_match  # Beam takes a second to import.

        with run_match(edges, options, observer) as result:
            destinations.write(result)
    return result


def verify(
    source: Data,
    matching: Result | Data,
    certificate: Data | None = None,
    **options: Unpack[ReadKeywords],
) -> Verdict:
    """Check a matching, and a certificate if there is one, in one read of `source`.

    `source` and the options are as for `match`. `matching` is a file, a table with the columns
    `src` and `dst`, or pairs. `certificate` is a file, a table with the columns `vertex`, `side`
    and `group`, or such triples. A `Result` brings its own certificate, and whether it is
    `bipartite`.

    A wrong matching or certificate gives a false verdict. `InputError` is for what cannot be read.

    >>> import fewpass
    >>> path = [(1, 2), (2, 3), (3, 4)]
    >>> fewpass.verify(path, [(1, 2), (3, 4)], [(2, "", -1), (3, "", -1)]).optimal
    True
    >>> fewpass.verify(path, [(1, 4)]).problems
    ('The pair 1, 4 is not an edge.',)
    """
    values = checked_keywords(options, ReadKeywords)
    if isinstance(matching, Result):
        values.setdefault("bipartite", matching.report["graph_class"] == "bipartite")
        certificate = matching.certificate if certificate is None else certificate
        matching = matching.matching
    read_options = ReadOptions(**values)
    pairs = as_table(matching, "matching", MATCHING_COLUMNS)
    groups = None
    if certificate is not None:
        groups = as_table(certificate, "certificate", CERTIFICATE_COLUMNS)
    with open_source(source, read_options) as edges:
        return verify_tables(edges, pairs, groups, read_options.threads)

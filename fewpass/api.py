"""`match` and `verify`, as Python calls."""

import os
from functools import partial
from typing import Any

from .connectors.inputs import open_source
from .connectors.tables import read_table
from .options import MatchOptions, ReadOptions
from .pipelines.destinations import Destinations
from .pipelines.observer import Observer
from .pipelines.plan import checked_settings
from .pipelines.verification import verify_tables
from .result import Result, Verdict


def match(source: Any, **options: Any) -> Result:
    """Compute a matching of the edges in `source`. Options have the flags' names."""
    paths = {
        name: os.fspath(path)
        for name in vars(Destinations())
        if (path := options.pop(name, None)) is not None
    }
    return match_and_write(
        source, MatchOptions.from_names(options), Destinations(**paths), Observer()
    )


def match_and_write(
    source: Any, options: MatchOptions, destinations: Destinations, observer: Observer
) -> Result:
    """What `match`, the command line and jobs have in common."""
    destinations.check()
    with open_source(source, options, partial(checked_settings, options)) as edges:
        from .pipelines.driver import run_match  # Beam takes a second to import.

        with run_match(edges, options, observer) as result:
            destinations.write(result)
    return result


def verify(source: Any, matching: Any, certificate: Any = None, **options: Any) -> Verdict:
    """Check a matching, and a certificate if one is given, in one read of `source`."""
    read_options = ReadOptions.from_names(options)
    pairs = read_table(os.fspath(matching), ("src", "dst"))
    groups = certificate and read_table(os.fspath(certificate), ("vertex", "side", "group"))
    with open_source(source, read_options) as edges:
        return verify_tables(edges, pairs, groups, read_options.threads)

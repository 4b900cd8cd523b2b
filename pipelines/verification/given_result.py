"""From a result as a caller has it to a verdict."""

from typing import Any

from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.results.given_tables import as_table
from fewpass.connectors.results.result_files import CERTIFICATE_COLUMNS, MATCHING_COLUMNS
from fewpass.core.options import ReadOptions
from fewpass.pipelines.verification.verifier import verify_tables
from fewpass.result import Result
from fewpass.verdict import Verdict


def check(source: Any, matching: Any, certificate: Any, options: dict[str, Any]) -> Verdict:
    """See `fewpass.verify`."""
    if isinstance(matching, Result):
        options.setdefault("bipartite", matching.report["graph_class"] == "bipartite")
        certificate = matching.certificate if certificate is None else certificate
        matching = matching.matching
    read_options = ReadOptions.from_keywords(options)
    pairs = as_table(matching, "matching", MATCHING_COLUMNS)
    groups = None
    if certificate is not None:
        groups = as_table(certificate, "certificate", CERTIFICATE_COLUMNS)
    with open_source(source, read_options) as edges:
        return verify_tables(edges, pairs, groups, read_options.threads)

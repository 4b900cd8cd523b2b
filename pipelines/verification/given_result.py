"""From a result as a caller has it to a verdict."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.edges.review import review
from fewpass.connectors.results.given_tables import as_table
from fewpass.connectors.results.result_files import CERTIFICATE_COLUMNS, MATCHING_COLUMNS
from fewpass.connectors.storage.files import list_files
from fewpass.core.objective import Objective
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError
from fewpass.pipelines.verification.claims import PRICE_COLUMNS, Claims
from fewpass.pipelines.verification.edge_scan import Evidence
from fewpass.pipelines.verification.verifier import judge
from fewpass.result import Result
from fewpass.verdict import Verdict

_VALUE_COLUMNS = ("weight", "cost")

logger = logging.getLogger(__name__)


def check(source: Any, matching: Any, certificate: Any, keywords: dict[str, Any]) -> Verdict:
    """See `fewpass.verify`."""
    if isinstance(matching, Result):
        is_bipartite = matching.report["graph_class"] == "bipartite"
        keywords = {"bipartite": is_bipartite, **matching.report.get("problem", {}), **keywords}
        certificate = matching.certificate if certificate is None else certificate
        matching = matching.matching
    options = ReadOptions.from_keywords(keywords)
    for given in (matching, certificate):
        if isinstance(given, str | os.PathLike):
            list_files([os.fsdecode(given)])  # A mistyped name is found before any long parsing.
    with open_source(source, options) as edges:
        pairs, proof = _tables(matching, certificate, edges, options)
        claims = Claims(pairs, proof, edges.reader, options)
        evidence = _read_once(edges, claims)
        hints = list(_hints(pairs, claims, evidence))
        for hint in hints:
            logger.warning("%s", hint)
        verdict = judge(claims, evidence, len(pairs))
        return replace(verdict, warnings=(*hints, *edges.warnings))


def _tables(
    matching: Any, certificate: Any, edges: EdgeSource, options: ReadOptions
) -> tuple[pa.Table, pa.Table | None]:
    by, value = [field.name for field in edges.reader.group_fields], options.objective.column

    def read(given: Any, what: str, columns: Sequence[str], more: Sequence[str]) -> pa.Table:
        optional = list(dict.fromkeys([*more, *by]))
        table = as_table(given, what, columns, optional=optional, no_escape=options.no_escape)
        for name in sorted(set(by) - set(table.column_names)):
            if len(table):
                raise InputError(f"The {what} has no column {name}. Was it made with this --by?")
            table = table.append_column(name, pa.nulls(0))
        return table

    def further(given: Any, needed: Sequence[str], telling: Sequence[str]) -> Sequence[str]:
        """Rows have just the columns that are needed. Names may also tell of a forgotten flag."""
        is_named = isinstance(given, str | os.PathLike | Mapping)
        return telling if is_named or hasattr(given, "__arrow_c_stream__") else needed

    values = further(matching, [value] if value else [], _VALUE_COLUMNS)
    pairs = read(matching, "matching", MATCHING_COLUMNS, values)
    if certificate is None:
        return pairs, None
    prices = further(certificate, PRICE_COLUMNS if value else [], PRICE_COLUMNS)
    proof = read(certificate, "certificate", CERTIFICATE_COLUMNS, prices)
    if value is None and len(proof) and {"price", "tight"} <= set(proof.column_names):
        flag = "--cost" if "cost" in pairs.column_names else "--weight"
        raise InputError(
            f"The certificate has prices, which cannot be checked without the values. Pass {flag} "
            "with the field that holds them, and whatever else defined the problem."
        )
    return pairs, proof


def _hints(pairs: pa.Table, claims: Claims, evidence: Evidence) -> Iterator[str]:
    """Signs that the result was made for another problem than the one that it is checked for."""
    reader, objective = claims.vertices.reader, claims.options.objective
    explained = {field.name for field in (*reader.group_fields, *reader.kept_fields)}
    if len(pairs) and objective.column not in pairs.column_names:
        for name in set(_VALUE_COLUMNS) & set(pairs.column_names) - explained:
            yield f"The matching's column {name} is not checked. To check it, pass --{name}."
    if objective is not Objective.PAIRS and claims.groups and not claims.prices:
        yield f"The certificate has no prices, so it says nothing of the total {objective.column}."
    if objective is Objective.WEIGHT and claims.prices and claims.prices.has_bonus:
        yield "The certificate has a bonus, so it was made with --most-pairs or --cost."
    if len(strangers := np.flatnonzero(~evidence.is_met)):
        yield (
            f"The input lacks {len(strangers):,} of the result's vertices, such as "
            f"{claims.vertices.show(strangers[0])}. Has it changed, or did match read it otherwise?"
        )


def _read_once(edges: EdgeSource, claims: Claims) -> Evidence:
    evidence, vertices, threads = Evidence(claims), claims.vertices, claims.options.threads
    for found in edges.reader.read(
        edges.splits(), threads, lambda _, batch: evidence.examine(batch)
    ):
        evidence.add(found)
    ids = vertices.ids_by_side(
        np.delete(np.arange(len(vertices)), np.flatnonzero(~evidence.is_met))
    )
    review(edges, vertex_ids=ids, records=evidence.records, self_loops=evidence.self_loops)
    return evidence

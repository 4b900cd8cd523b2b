"""From a result as a caller has it to a verdict."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.executor import Executor
from fewpass.connectors.inputs import list_input
from fewpass.connectors.source import Remark
from fewpass.connectors.storage.temporary import is_pipe
from fewpass.connectors.tables import VALUE_COLUMNS, read_certificate, read_matching
from fewpass.core.objective import Objective
from fewpass.core.options import ReadOptions
from fewpass.errors import InputError
from fewpass.pipelines.runner_executor import open_executor
from fewpass.pipelines.verification.reading import read_evidence
from fewpass.pipelines.verification.verifier import Claims, Evidence, judge
from fewpass.result import Result, Verdict


def check(source: Any, matching: Any, certificate: Any, keywords: dict[str, Any]) -> Verdict:
    """See `fewpass.verify`."""
    candidates = [keywords]
    if isinstance(matching, Result):
        problem = {"bipartite": matching.report["graph_class"] == "bipartite"}
        problem |= matching.report.get("problem", {})
        brought = matching._options or {}
        shared = {name: value for name, value in brought.items() if name in problem}
        # The source may be a copy in another format, which the result's own way cannot read.
        candidates = [problem | brought | keywords, problem | shared | keywords]
        certificate = matching.certificate if certificate is None else certificate
        matching = matching.matching
    choices = list(map(ReadOptions.from_keywords, candidates))
    for given in (matching, certificate):
        if isinstance(given, str | os.PathLike) and not is_pipe(path := os.fsdecode(given)):
            list_input([path])  # A mistyped name is found before any long parsing.
    with ExitStack() as stack:
        executor = stack.enter_context(open_executor(choices[0]))
        edges, options = _open(source, choices, executor, stack)
        by = [field.name for field in edges.reader.group_fields]
        pairs = read_matching(matching, options, by)
        proof = None if certificate is None else read_certificate(certificate, options, by)
        _check_prices_have_values(pairs, proof, options)
        claims = Claims(pairs, proof, edges.reader, options, edges.capacities)
        evidence = read_evidence(edges, claims, executor)
        met = np.delete(np.arange(len(claims.vertices)), np.flatnonzero(~evidence.is_met))
        claims.vertices.review(edges, met, evidence.counts)
        earlier = list(edges.warnings)
        edges.remarks.tell(Remark(hint, hint) for hint in _hints(pairs, claims, evidence))
        warnings = (*edges.warnings[len(earlier) :], *earlier)
        return replace(judge(claims, evidence, len(pairs)), warnings=warnings)


def _open(
    source: Any, choices: list[ReadOptions], executor: Executor, stack: ExitStack
) -> tuple[EdgeSource, ReadOptions]:
    """The input, under the first of these options that can read it."""
    try:
        return stack.enter_context(open_source(source, choices[0], executor=executor)), choices[0]
    except InputError:
        if choices[0] == choices[-1] or isinstance(source, Iterator):
            raise
    return _open(source, choices[1:], executor, stack)


def _check_prices_have_values(
    pairs: pa.Table, proof: pa.Table | None, options: ReadOptions
) -> None:
    has_prices = proof and {"price", "tight"} <= set(proof.column_names)
    if has_prices and options.value_field is None:
        flag = "--cost" if "cost" in pairs.column_names else "--weight"
        raise InputError(
            f"The certificate has prices, which cannot be checked without the values. Pass {flag} "
            "with the field that holds them, and whatever else defined the problem."
        )


def _hints(pairs: pa.Table, claims: Claims, evidence: Evidence) -> Iterator[str]:
    """Signs that the result was made for another problem than the one that it is checked for."""
    reader, objective = claims.vertices.reader, claims.options.objective
    explained = {field.name for field in (*reader.group_fields, *reader.kept_fields)}
    if len(pairs) and objective.column not in pairs.column_names:
        for name in set(VALUE_COLUMNS) & set(pairs.column_names) - explained:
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

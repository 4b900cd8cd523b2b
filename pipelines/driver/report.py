"""The report of a run."""

from typing import Any

from fewpass.algorithms.stream import Outcome, Settings
from fewpass.state.journal import Journal

REPORT_FORMAT_VERSION = 1


def build_report(
    algorithm: str,
    settings: Settings,
    outcome: Outcome,
    journal: Journal,
    *,
    resumed_from_pass: int,
    seconds: float,
) -> dict[str, Any]:
    """The fields that `--report` writes. Fields may be added, but none may change or go."""
    last = journal.passes[-1]
    return {
        "format_version": REPORT_FORMAT_VERSION,
        "algorithm": algorithm,
        "graph_class": str(settings.graph_class),
        "vertices": journal.vertices[-1],
        "edges": journal.totals["records"],
        "self_loops": journal.totals["self_loops"],
        "bad_records": journal.totals["bad_records"],
        "matching_size": last.size,
        "upper_bound": last.bound,
        "optimal": last.size == last.bound,
        "guarantee": float(outcome.guarantee),
        "guarantee_in_expectation": outcome.in_expectation,
        "passes": len(journal.passes),
        "count_scans": journal.count_scans,
        "kept_edges": journal.kept_edges,
        "resumed_from_pass": resumed_from_pass,
        "worker_processes": len(journal.workers),
        "seconds": round(seconds, 3),
        **outcome.details,
        "per_pass": _per_pass(journal),
    }


def _per_pass(journal: Journal) -> list[dict[str, Any]]:
    """A pass after which the algorithm had nothing new to show repeats the figures before it."""
    entries, size, bound = [], 0, journal.vertices[-1] // 2
    for record in journal.passes:
        if record.size is not None and record.bound is not None:
            size, bound = record.size, record.bound
        seconds = round(record.seconds, 3)
        entries.append({"edges": record.edges, "seconds": seconds, "size": size, "bound": bound})
    return entries

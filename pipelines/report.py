"""The report of a run."""

from dataclasses import asdict
from typing import Any

from ..algorithms.stream import Outcome, Settings
from ..state.journal import Journal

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
        "per_pass": [
            {**asdict(record), "seconds": round(record.seconds, 3)} for record in journal.passes
        ],
    }

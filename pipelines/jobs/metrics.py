"""What `schedule` tells Prometheus."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, start_http_server

from fewpass.errors import InfrastructureError

#: The fields of the last successful run's report that are gauges.
REPORTED = ("vertices", "edges", "matching_size", "upper_bound", "total", "total_bound", "passes")


class Metrics:
    """The metrics of one job. Its label is `name`, since Prometheus keeps `job` for itself."""

    def __init__(self, name: str) -> None:
        self._name, self.registry = name, CollectorRegistry()
        runs = Counter(
            "fewpass_job_runs", "Runs that were due.", ["name", "status"], registry=self.registry
        )
        self.succeeded, self.failed, self.skipped = (
            runs.labels(name, status) for status in ("succeeded", "failed", "skipped")
        )
        self.running = self._gauge("running", "1 during a run.")
        self.next_run = self._gauge("next_run_timestamp_seconds", "When the next run is due.")
        self.last_duration = self._gauge("last_duration_seconds", "How long the last run took.")
        self._last_success = self._gauge(
            "last_success_timestamp_seconds", "When a run last succeeded; 0 before the first."
        )
        self._reported = {
            field: self._gauge(field, f"`{field}` in the last successful run's report.")
            for field in REPORTED
        }

    def _gauge(self, metric: str, meaning: str) -> Gauge:
        family = Gauge(f"fewpass_job_{metric}", meaning, ["name"], registry=self.registry)
        return family.labels(self._name)

    def note_success(self, figures: Mapping[str, Any]) -> None:
        """Record a run that ended well."""
        for field, gauge in self._reported.items():
            gauge.set(figures[field])
        self._last_success.set_to_current_time()
        self.succeeded.inc()

    @contextmanager
    def served(self, host: str, port: int) -> Iterator[int]:
        """Serve the metrics over HTTP for the block, which is told the port."""
        try:
            server, _ = start_http_server(port, host, self.registry)
        except (OSError, UnicodeError) as error:
            raise InfrastructureError(
                f"Cannot serve metrics on {host}:{port}: {error}. "
                "Choose another --metrics-port or --metrics-host."
            ) from None
        with server:
            try:
                yield server.server_port
            finally:
                server.shutdown()

"""How a run tells its caller what it is doing."""

from fewpass.state.journal import PassRecord


class Observer:
    """Ignores everything. The command line overrides the methods to draw progress."""

    def pass_advanced(self, number: int, done_bytes: int, total_bytes: int) -> None:
        """Pass `number`, counted from 1, has read so much."""

    def pass_finished(self, number: int, record: PassRecord) -> None:
        """The algorithm has drawn its conclusions from that pass."""

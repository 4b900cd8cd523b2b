"""What `verify` returns."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Verdict:
    """Whether a matching, and its certificate if one was given, hold for an input."""

    matching_size: int
    #: What a valid certificate proves. None without one.
    upper_bound: int | None
    #: Everything found wrong, a sentence each.
    problems: tuple[str, ...]

    @property
    def valid(self) -> bool:
        """Whether nothing was found wrong."""
        return not self.problems

    @property
    def optimal(self) -> bool:
        """Whether the certificate proves the matching to be a maximum one."""
        return self.valid and self.upper_bound == self.matching_size

    def __bool__(self) -> bool:
        return self.valid

"""The errors that fewpass raises on purpose. Each message names the cause and the remedy."""


class FewpassError(Exception):
    """Base of every error below. `exit_code` is what the command line exits with."""

    exit_code: int = 3


class InputError(FewpassError):
    """The options or the input are wrong, so trying again will not help."""

    exit_code = 2


class InfrastructureError(FewpassError):
    """Redis, storage or the runner failed, or another process holds the run."""

    exit_code = 3

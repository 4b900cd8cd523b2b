"""The patience and the errors that the object stores share.

Errors give a host and a code alone, since a server's or a library's own words may quote a secret.
"""

from fewpass.errors import InfrastructureError

CONNECT_TIMEOUT_SECONDS = 5
#: The longest silence in the middle of a request.
READ_TIMEOUT_SECONDS = 20
#: How often a request is tried. The pauses between attempts are random, and double.
ATTEMPTS = 5
#: How many connections a process keeps open.
CONNECTIONS = 64
#: How much of an output one request carries.
PART_BYTES = 16 << 20


def is_passing(status: int) -> bool:
    """Whether an HTTP status may be gone at the next attempt."""
    return status >= 500 or status in (408, 429)


def no_answer(verb: str, path: str, endpoint: str, error: Exception) -> InfrastructureError:
    return InfrastructureError(
        f"Cannot {verb} {path}: the request to {_host(endpoint)} failed ({type(error).__name__}). "
        "Check the network, the endpoint and the credentials."
    )


def refusal(
    verb: str, path: str, endpoint: str, status: int, code: str, missing: str | None
) -> InfrastructureError:
    """`missing` is what to set for credentials, if the request went without any."""
    if is_passing(status):
        remedy = "Try again later."
    elif missing:
        remedy = f"No credentials were found. Set {missing}."
    else:
        remedy = "Check the credentials and their permissions."
    return InfrastructureError(f"Cannot {verb} {path}: {_host(endpoint)} answered {code}. {remedy}")


def stranger(verb: str, path: str, setting: str) -> InfrastructureError:
    return InfrastructureError(
        f"Cannot {verb} {path}: the answer is not that of an object store. "
        f"Check {setting} and any proxy."
    )


def whole_range(path: str, data: bytes, length: int) -> bytes:
    """The answer to a ranged read, if it has the length that was asked for."""
    if len(data) != length:
        raise InfrastructureError(
            f"Cannot read {path}: the server sent {len(data)} bytes for a range of {length}. "
            "Use a server that supports ranged reads."
        )
    return data


def _host(url: str) -> str:
    return url.partition("?")[0].partition("://")[2].rpartition("@")[2].partition("/")[0]

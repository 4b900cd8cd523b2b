"""Connections to Redis that time out, never repeat a command, and keep the password private."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Self
from urllib.parse import urlsplit

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from ..errors import InfrastructureError, InputError

CONNECT_TIMEOUT_SECONDS = 5
REPLY_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Server:
    """Where a Redis is."""

    url: str = field(repr=False)
    #: The server process that an attempt began with. A restart or failover may lose the latest
    #: writes, which replicas have already built on, so the attempt must not go on after one.
    incarnation: str | None = None

    @property
    def address(self) -> str:
        """The URL without anything secret."""
        parts = urlsplit(self.url)
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"

    def connect(self) -> redis.Redis:
        """A client. It opens connections as it needs them."""
        try:
            return redis.Redis.from_url(
                self.url,
                socket_connect_timeout=CONNECT_TIMEOUT_SECONDS,
                socket_timeout=REPLY_TIMEOUT_SECONDS,
                retry=Retry(NoBackoff(), 0),
                protocol=2,
                redis_connect_func=self._greet,
            )
        except ValueError:
            raise InputError(
                "--redis must look like redis://HOST:PORT, rediss://HOST:PORT or unix://PATH."
            ) from None

    def pinned(self) -> Self:
        """This server, tied to the process that answers now."""
        with self.connect() as client, self.explaining_failures():
            information: Any = client.info("server")
        return replace(self, incarnation=str(information["run_id"]))

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Turn the client's exceptions into errors for the user."""
        try:
            yield
        except redis.RedisError as error:
            raise InfrastructureError(
                f"Redis at {self.address} failed: {str(error).rstrip('.')}. "
                "Check that it is running and has memory to spare, and check --redis."
            ) from None

    def _greet(self, connection: Any) -> None:
        connection.on_connect()
        if self.incarnation is not None:
            connection.send_command("INFO", "server")
            if f"run_id:{self.incarnation}".encode() not in connection.read_response():
                raise redis.ConnectionError("it restarted during the run")

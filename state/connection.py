"""Connections to Redis that time out, never repeat a command, and keep the password private."""

import os
import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any, Self
from urllib.parse import quote, urlsplit

import redis
from redis.backoff import NoBackoff
from redis.connection import parse_url
from redis.retry import Retry

from fewpass.errors import InfrastructureError, InputError

#: Both can be set in the URL, as `socket_connect_timeout` and `socket_timeout`.
CONNECT_TIMEOUT_SECONDS = 5
REPLY_TIMEOUT_SECONDS = 30

#: For cleaning up, which a stalled server must not hold up.
IMPATIENT_TIMEOUT_SECONDS = 2

_REMEDIES: tuple[tuple[type[Exception], str], ...] = (
    (redis.AuthenticationError, "Check the user and password in --redis."),
    (redis.exceptions.NoPermissionError, "Give its user the rights that docs/operations.md lists."),
    (redis.exceptions.OutOfMemoryError, "Raise its maxmemory, or delete runs with `fewpass runs`."),
    (redis.ReadOnlyError, "Point --redis at the primary."),
    (redis.TimeoutError, "Check that it is running and not overloaded, then run again."),
    (Exception, "Check that it is running, and check --redis."),
)


def shared_url(url: str | None) -> str | None:
    """The server that the user named, by option or environment. It may hold a password."""
    return url or os.environ.get("FEWPASS_REDIS") or None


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

    def connect(self, *, impatient: bool = False) -> redis.Redis:
        """A client. It opens connections as it needs them."""
        settings = {
            "socket_connect_timeout": CONNECT_TIMEOUT_SECONDS,
            "socket_timeout": REPLY_TIMEOUT_SECONDS,
            **self._settings(),
            "retry": Retry(NoBackoff(), 0),
            "protocol": 2,
            "decode_responses": False,
            "redis_connect_func": self._greet,
        }
        if impatient:
            settings["socket_connect_timeout"] = IMPATIENT_TIMEOUT_SECONDS
            settings["socket_timeout"] = IMPATIENT_TIMEOUT_SECONDS
        try:
            pool = redis.ConnectionPool(**settings)
            pool.connection_class(**pool.connection_kwargs)
        except (TypeError, ValueError, redis.RedisError):
            raise InputError(
                "An option after the ? in --redis is unknown or has a wrong value. Options that "
                "start with ssl_ need rediss://."
            ) from None
        return redis.Redis.from_pool(pool)

    def pinned(self) -> Self:
        """This server, tied to the process that answers now."""
        with self.connect() as client, self.explaining_failures():
            information = information_of(client, "server")
        if "cluster" in (information.get("redis_mode"), information.get("server_mode")):
            raise InputError(
                f"Redis at {self.address} is in cluster mode, which fewpass does not support. "
                "Point --redis at a single server or a primary."
            )
        if not information.get("run_id"):
            raise InputError(
                f"The server at {self.address} gives no run_id in its INFO, so a restart that "
                "loses writes would go unnoticed. Point --redis at a Redis or Valkey, with no "
                "proxy that hides it."
            )
        return replace(self, incarnation=information["run_id"])

    def syncing(self) -> AbstractContextManager[None]:
        """On an embedded server, a write in this block returns only once all data is on disk."""
        return nullcontext()

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        """Turn the client's exceptions into errors for the user."""
        try:
            yield
        except redis.RedisError as error:
            cause = self.redact(str(error)).partition(" script: ")[0].rstrip(".")
            raise InfrastructureError(self._explanation(error, cause)) from None

    def _explanation(self, error: Exception, cause: str) -> str:
        remedy = next(text for kind, text in _REMEDIES if isinstance(error, kind))
        if cause.startswith("MISCONF"):
            remedy = "It cannot save its data. Make room on its disk, then run again."
        return f"Redis at {self.address} failed: {cause}. {remedy}"

    def redact(self, text: str) -> str:
        """Someone else's message, without the passwords in the URL."""
        settings = self._settings()
        text = text.replace(self.url, self.address)
        for secret in filter(None, (settings.get("password"), settings.get("ssl_password"))):
            text = text.replace(secret, "***").replace(quote(secret, safe=""), "***")
        return text

    def _settings(self) -> dict[str, Any]:
        try:
            parts = urlsplit(self.url)
            settings: dict[str, Any] = parse_url(self.url)  # type: ignore[no-untyped-call]
            if parts.scheme == "unix":
                is_valid = bool(parts.path)
            else:  # A password with a bare / ? or # would pass for a host, and be shown as one.
                is_valid = bool(parts.hostname and re.fullmatch(r"/?\d*", parts.path))
                is_valid &= "@" not in parts.query + parts.fragment
        except ValueError:
            is_valid = False
        if not is_valid:
            raise InputError(
                "--redis must look like redis://USER:PASSWORD@HOST:PORT/DB, the same with "
                "rediss://, or unix://PATH. Percent-encode any @ / ? or # in the password."
            )
        return settings

    def _greet(self, connection: Any) -> None:
        connection.on_connect()
        if self.incarnation is not None:
            connection.send_command("INFO", "server")
            if _fields_of(connection.read_response()).get("run_id") != self.incarnation:
                raise redis.ConnectionError("it restarted during the run")


def information_of(client: Any, section: str) -> dict[str, str]:
    """A section of the server's INFO, as text."""
    client.set_response_callback("INFO", _fields_of)
    return dict(client.info(section))


def _fields_of(information: object, **_: object) -> dict[str, str]:
    """An answer to INFO, whatever it holds. redis-py would take some ids for numbers."""
    text = information.decode(errors="replace") if isinstance(information, bytes) else ""
    return dict(re.findall(r"^(\w+):(\S*)", text, re.MULTILINE))

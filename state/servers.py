"""Which Redis a command uses: the user's, or an embedded one."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager

from fewpass.state.connection import Server
from fewpass.state.embedded import embedded_server

logger = logging.getLogger(__name__)


def shared_url(url: str | None) -> str | None:
    """The server that the user named, by option or environment. It may hold a password."""
    return url or os.environ.get("FEWPASS_REDIS") or None


@contextmanager
def open_server(url: str | None, state_dir: str | None) -> Iterator[Server]:
    """The user's server, or else an embedded one that lasts for the block."""
    if url := shared_url(url):
        if state_dir is not None:
            logger.warning("--state-dir is not used, because --redis or FEWPASS_REDIS is set.")
        yield Server(url)
    else:
        with embedded_server(state_dir) as server:
            yield server

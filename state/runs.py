"""The life of a run in Redis: claiming it, and cleaning up after it."""

import json
import secrets
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from typing import Any

from ..errors import InfrastructureError, InputError
from .connection import Server
from .store import Access, Store, run_key

#: The fence of the driver, and that of the workers of the open pass.
OWNER, EPOCH = "owner", "epoch"

# KEYS[1]: the run
# ARGV: the new owner's token, the run's identity
# Returns the identity on record. The run is claimed only if that equals the one given.
_CLAIM = """
redis.call('HSETNX', KEYS[1], 'identity', ARGV[2])
local identity = redis.call('HGET', KEYS[1], 'identity')
if identity == ARGV[2] then redis.call('HSET', KEYS[1], 'owner', ARGV[1], 'epoch', '') end
return identity
"""


def new_token() -> str:
    """A value for a fence that nobody else holds."""
    return secrets.token_hex(12)


@contextmanager
def hold_run(server: Server, run_id: str | None, identity: Mapping[str, Any]) -> Iterator[Store]:
    """Hold a run for the block. It is deleted after, unless it is named and the block failed."""
    access = Access(server.pinned(), run_id or new_token(), OWNER, new_token())
    wanted = json.dumps(identity, sort_keys=True)
    client: Any = access.server.connect()
    with client, server.explaining_failures():
        recorded = client.eval(_CLAIM, 1, run_key(access.run_id), access.token, wanted)
    if recorded != wanted.encode():
        raise InputError(f"Run {run_id!r} began with other input or options. Use another --run-id.")
    with closing(Store(access)) as store:
        try:
            yield store
        except BaseException:
            if run_id is None:
                with suppress(InfrastructureError):
                    store.drop("")
            raise
        store.drop("")

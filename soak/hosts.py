"""The machines of one stack: network namespaces on a bridge, or else all on this one's loopback."""

import ctypes
import os
import re
import socket
import subprocess
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from tests.support.cluster import free_port

_NEW_MOUNTS, _NEW_HOSTNAME, _NEW_NETWORK = 0x20000, 0x4000000, 0x40000000
_SUBNET = "10.77.0"


class Loopback:
    """Without namespaces, each address becomes a free port here, and no link can be cut."""

    def __init__(self, names: Sequence[str], folder: Path) -> None:
        self._folder = folder
        self._hosts = "|".join(names)
        self._ports: dict[str, int] = defaultdict(free_port)

    def moved(self, text: str) -> str:
        """A part of docker-compose.yml, as it must be here."""
        text = re.sub(rf"\b({self._hosts})(?=:\d)|0\.0\.0\.0", "127.0.0.1", text)
        text = text.replace(":8787", ":0").replace("/data", str(self._folder / "s3"))
        return re.sub(r"\b(6379|8333|8786)\b", lambda port: str(self._ports[port[0]]), text)

    def further_arguments(self, command: Sequence[str]) -> list[str]:
        """What keeps a service off other interfaces, and off its usual ports."""
        if command[0] == "server":
            parts = [f"-{part}.port" for part in ("master", "volume", "filer")]
            ports = [*parts, *(f"{port}.grpc" for port in (*parts, "-s3.port"))]
            return [f"{port}={self._ports[port]}" for port in ports]
        if command[0] == "valkey-server":
            return ["--bind", "127.0.0.1"]
        return ["--host", "127.0.0.1"] if command[1] == "worker" else []

    def enter(self, name: str) -> None:
        """Make this process one of that host's."""


class Bridged:
    """Gives this process a network and mounts of its own, which vanish with it and its children."""

    def __init__(self, names: Sequence[str], folder: Path) -> None:
        _system_call("unshare", _NEW_MOUNTS | _NEW_NETWORK)
        lines = [f"{_SUBNET}.{number} {name}" for number, name in enumerate(names, 2)]
        (folder / "hosts").write_text("\n".join(["127.0.0.1 localhost", *lines, ""]))
        subprocess.run(["mount", "--bind", folder / "hosts", "/etc/hosts"], check=True)
        _ip("link set lo up", "link add name hub up type bridge")
        _ip(f"address add {_SUBNET}.1/24 dev hub")
        self._folder, self._networks = folder, dict[str, int]()
        for number, name in enumerate(names, 2):
            with _returning_home() as home:
                _system_call("unshare", _NEW_NETWORK)
                self._networks[name] = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
                _ip(f"link add name eth0 type veth peer name {name} netns {home}")
                _ip(f"address add {_SUBNET}.{number}/24 dev eth0")
                _ip("link set eth0 up", "link set lo up")
            self.restore(name)

    def moved(self, text: str) -> str:
        return text.replace("/data", "/tmp")

    def further_arguments(self, command: Sequence[str]) -> list[str]:
        return []

    def enter(self, name: str) -> None:
        _system_call("setns", self._networks[name], _NEW_NETWORK)
        _system_call("unshare", _NEW_HOSTNAME)
        socket.sethostname(name)
        if name == "s3":  # SeaweedFS has sockets in /tmp, which other stacks must not share.
            _system_call("unshare", _NEW_MOUNTS)
            subprocess.run(["mount", "--bind", self._folder / name, "/tmp"], check=True)

    def cut(self, name: str) -> None:
        """Packets vanish, and neither end is told."""
        _ip(f"link set dev {name} nomaster")

    def restore(self, name: str) -> None:
        _ip(f"link set dev {name} master hub up")


@contextmanager
def _returning_home() -> Iterator[str]:
    """A path to this network, to which the process comes back after the block."""
    with open("/proc/thread-self/ns/net") as home:
        try:
            yield f"/proc/{os.getpid()}/fd/{home.fileno()}"
        finally:
            _system_call("setns", home.fileno(), _NEW_NETWORK)


def _ip(*commands: str) -> None:
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


def _system_call(name: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        raise OSError(ctypes.get_errno(), f"{name} failed")

"""Networks and disks of our own, for programs that listen everywhere and for disks that fill."""

import shutil
import subprocess
from contextlib import contextmanager, suppress
from functools import cache

from tests.support.cluster import running


@cache
def can_make_namespaces():
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        return False
    return subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0


@contextmanager
def network_namespace():
    """The words that run a command in a new network, which has a loopback and nothing else."""
    holder = ["unshare", "--net", "sh", "-c", "ip link set lo up && echo up && read _"]
    with running(holder, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"up\n"
        yield ["nsenter", f"--net=/proc/{process.pid}/ns/net"]


class Disk:
    """A small file system at `path`."""

    def __init__(self, path):
        self.path, self._ballast = path, path / ".ballast"

    def fill(self):
        with suppress(OSError), self._ballast.open("ab", buffering=0) as file:
            while file.write(bytes(1 << 16)):
                pass

    def make_room(self):
        self._ballast.unlink(missing_ok=True)


@contextmanager
def small_disk(path, megabytes=8):
    """Whoever can make namespaces can mount."""
    path.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", f"size={megabytes}m", "tmpfs", path], check=True)
    try:
        yield Disk(path)
    finally:
        subprocess.run(["umount", "--lazy", path], check=True)

"""`python -m soak`: exits with 1 after any hang, wrong result, lost output or unclear error."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

#: As the first process of a namespace, the soak takes all others with it when it ends.
_UNSHARE = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]


def _way_into_namespaces() -> list[str] | None:
    if shutil.which("unshare") and shutil.which("ip"):
        for command in (_UNSHARE, [*_UNSHARE, "--map-root-user"]):
            if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
                return command
    return None


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m soak", description=__doc__)
    parser.add_argument("--faults", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--lanes", type=int, default=4, help="how many stacks run at once")
    parser.add_argument("--loopback", action="store_true", help="make no namespaces")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if not given.inside:
        if not given.loopback and (unshare := _way_into_namespaces()):
            os.execvp("unshare", [*unshare, *sys.orig_argv, "--inside"])
        print("Without namespaces, no link is cut and no disk is filled.", flush=True)

    from soak.lanes import soak

    folder = Path(tempfile.mkdtemp(prefix="soak-"))
    if not soak(given.faults, given.seed, given.lanes, given.inside, folder):
        sys.exit(f"The logs are in {folder}.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()

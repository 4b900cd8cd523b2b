"""What can go wrong. Each fault is a block, during which it lasts."""

import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import psutil

from soak.hosts import Bridged
from soak.services import WORKERS, Stack

_SIGNALS = {"kill": signal.SIGKILL, "terminate": signal.SIGTERM, "freeze": signal.SIGSTOP}


class Fault(NamedTuple):
    action: str
    target: str


class Missed(Exception):
    """The fault's target was not there to be hit."""


def faults_for(setup: str, has_namespaces: bool) -> list[Fault]:
    """Each process that the setup uses can be killed or frozen, and each host be cut off."""
    parts = {"local": ["embedded"], "shared": ["redis", "s3"]}.get(setup)
    parts = parts or ["redis", "s3", "scheduler", "worker", "workers"]
    faults = [Fault(action, part) for part in ("driver", *parts) for action in ("kill", "freeze")]
    faults.append(Fault("terminate", "driver"))
    if not has_namespaces:
        return faults
    if setup == "local":
        return faults + [Fault("fill", disk) for disk in ("state", "temp", "output")]
    return [*faults, Fault("fill", "redis"), *(Fault("cut", part) for part in ("driver", *parts))]


@contextmanager
def suffering(fault: Fault, stack: Stack, driver: int, held: int) -> Iterator[None]:
    """`held` is the process that is in the middle of a step. If it is a worker, it is the one."""
    workers = sorted(WORKERS, key=lambda name: stack.processes[name].pid != held)
    hosts = {"driver": ["job"], "embedded": [], "worker": workers[:1], "workers": workers}
    names = hosts.get(fault.target, [fault.target])
    with ExitStack() as mending:
        if fault.action == "fill":
            stack.disks[fault.target].fill()
            mending.callback(stack.disks[fault.target].make_room)
        elif fault.action == "cut":
            assert isinstance(stack.hosts, Bridged)
            for name in names:
                stack.hosts.cut(name)
                mending.callback(stack.hosts.restore, name)
        else:
            for victim in _processes(fault.target, names, stack, driver):
                victim.send_signal(_SIGNALS[fault.action])
                mending.callback(_thaw, victim)
            for name in stack.processes.keys() & names if fault.action == "kill" else ():
                stack.processes[name].join()
                mending.callback(stack.restart, name)
        yield


def _thaw(process: psutil.Process) -> None:
    with suppress(psutil.NoSuchProcess):
        process.resume()


def _processes(target: str, names: list[str], stack: Stack, driver: int) -> list[psutil.Process]:
    if target == "driver":
        return [psutil.Process(driver)]
    if target != "embedded":
        return [psutil.Process(stack.processes[name].pid) for name in names]
    if servers := psutil.Process(driver).children():
        return servers
    raise Missed

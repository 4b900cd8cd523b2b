"""The SparkContext of a run: the caller's, or else one that ends with the run, and its JVM too."""

import os
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import Any
from weakref import WeakSet

from pyspark import SparkConf, SparkContext
from pyspark.java_gateway import launch_gateway

from fewpass.core.threads import in_background
from fewpass.errors import InfrastructureError, InputError

#: How long a master may take to accept a connection, and Spark to stop before it is killed.
CONNECT_TIMEOUT_SECONDS = 10
STOP_TIMEOUT_SECONDS = 10

#: A process can have only one context, so runs in several threads share it. The last one ends it.
_lock, _runs, _endings = threading.Lock(), list[object](), ExitStack()
_ours: WeakSet[Any] = WeakSet()


def is_local(master: str) -> bool:
    """Whether the executors of this master are on this machine."""
    return master.startswith("local")


def is_ours(context: Any) -> bool:
    """Whether the context ends with the run, and its Python workers with it."""
    return context in _ours


def cause_of(error: Exception) -> str:
    """The line of a Java stack trace that says what went wrong."""
    text = str(getattr(error, "java_exception", None) or error).strip()
    return text.partition("\n")[0].rstrip(".")


@contextmanager
def spark_context(master: str | None) -> Iterator[Any]:
    """The active context, or a new one. Without `master`, Spark's own settings choose one."""
    _runs.append(None)
    try:
        with _lock:
            context = SparkContext._active_spark_context or _start(master, _endings)
        if master and master != context.master:
            raise InputError(
                f"This process already has a Spark session on {context.master}, and cannot have "
                "a second. Stop that session, or leave --spark-master out."
            )
        yield context
    finally:
        with _lock:
            _runs.pop()
            if not _runs:
                _endings.close()


def _start(master: str | None, endings: ExitStack) -> Any:
    if master and master.startswith("spark://"):
        _require_listener(master)
    # spark-submit has started the JVM already, and an earlier session leaves its own behind.
    if SparkContext._gateway is None and "PYSPARK_GATEWAY_PORT" not in os.environ:
        endings.enter_context(_jvm(master))
    try:
        # On the main thread, a new context would replace the program's handler of Ctrl-C.
        context = in_background(lambda: SparkContext(master, "fewpass"))
    except Exception as error:
        raise InfrastructureError(
            f"Spark did not start: {cause_of(error)}. Check --spark-master, and that the cluster "
            "runs the same release of Spark as the driver."
        ) from None
    endings.callback(_stop, context)
    _ours.add(context)
    if is_local(context.master) and "PYSPARK_PYTHON" not in os.environ:
        context.pythonExec = sys.executable  # The first `python3` on the path may lack fewpass.
    return context


def _require_listener(master: str) -> None:
    """Spark would try for a minute. The URL may list standby masters too."""
    for address in master.removeprefix("spark://").split(","):
        if not (parts := re.fullmatch(r"\[?(.+?)]?:(\d{1,5})", address)):
            raise InputError(f"Cannot use {master} as a master. Write it as spark://HOST:PORT.")
        with suppress(OSError, OverflowError, UnicodeError):
            socket.create_connection((parts[1], int(parts[2])), CONNECT_TIMEOUT_SECONDS).close()
            return
    raise InfrastructureError(
        f"No Spark master answers at {master}. Check that it is running, and check --spark-master."
    )


@contextmanager
def _jvm(master: str | None) -> Iterator[None]:
    """PySpark's own would write to our standard streams, and stay until this process ends."""
    home = os.environ.get("JAVA_HOME")
    if not shutil.which(os.path.join(home, "bin", "java") if home else "java"):
        raise InputError(
            "--runner pyspark needs Java. Install a release that your Spark supports, such as 17, "
            "and put it on the PATH or set JAVA_HOME."
        )
    with ThreadPoolExecutor(1) as pool:
        launching = pool.submit(_launch, master)
        try:
            gateway = launching.result()
            SparkContext._gateway, SparkContext._jvm = gateway, gateway.jvm
            yield
        finally:
            SparkContext._gateway = SparkContext._jvm = SparkContext._active_spark_context = None
            # Even Ctrl-C waits for the launch, since a JVM whose launch is cut short never ends.
            if not launching.exception():
                _end(launching.result())


def _launch(master: str | None) -> Any:
    settings = SparkConf(loadDefaults=False)
    if master:
        settings.setMaster(master)
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        try:
            return launch_gateway(settings, {"stdout": log, "stderr": log})
        except Exception as error:
            log.seek(0)
            lines = [line.strip() for line in log if line.strip() and not line.startswith("\t")]
            raise InfrastructureError(
                f"Spark did not start: {' '.join(lines[-2:]).rstrip('.') or cause_of(error)}. "
                "Check --spark-master, Spark's settings and the release of Java."
            ) from None


def _end(gateway: Any) -> None:
    gateway.close()
    try:
        gateway.proc.communicate(timeout=STOP_TIMEOUT_SECONDS)  # It ends when its input closes.
    except subprocess.TimeoutExpired:
        gateway.proc.kill()
        gateway.proc.wait()


def _stop(context: Any) -> None:
    def stop() -> None:
        with suppress(Exception):  # The JVM may have died.
            context.stop()

    stopping = threading.Thread(target=stop, daemon=True)
    stopping.start()
    stopping.join(STOP_TIMEOUT_SECONDS)

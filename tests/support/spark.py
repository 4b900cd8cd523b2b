"""A real standalone Spark master and its workers, in a network of their own."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from tests.support.cluster import running, wait_until
from tests.support.namespaces import network_namespace

MASTER = "spark://127.0.0.1:7077"
ROOT = Path(__file__).parents[2]

# The pages of a master and its workers cannot be turned off, but only that network reaches them.
SETTINGS = """
spark.ui.enabled false
spark.master.rest.enabled false
spark.executor.memory 512m
"""


class Spark:
    """Each of `workers` has one core, and leads a process group that holds its executors."""

    def __init__(self, stack, folder):
        self._stack, self._folder, self.workers = stack, folder, []
        self._enter = stack.enter_context(network_namespace())
        self._home = Path(find_spec("pyspark").origin).parent
        (folder / "spark-defaults.conf").write_text(SETTINGS)
        self._environment = {
            **os.environ,
            "SPARK_LOCAL_IP": "127.0.0.1",
            "SPARK_HOME": str(self._home),
            "SPARK_CONF_DIR": str(folder),
            "SPARK_LOCAL_DIRS": str(folder),
            "PYSPARK_PYTHON": sys.executable,
            # spark-submit runs its program as a script, which must still find `tests`.
            "PYTHONPATH": str(Path(__file__).parents[2]),
            # These JVMs end before an optimizing compiler would pay.
            "JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData",
        }
        self._log = stack.enter_context((folder / "stderr").open("ab"))
        self._serve("master.Master", "--port", 7077)
        wait_until(lambda: "I have been elected leader" in self.log())

    @contextmanager
    def start(self, *command, variables=(), **options):
        """Run a command in Spark's network. Its whole process group ends with the block."""
        options |= {"env": self._environment | dict(variables), "start_new_session": True}
        with running([*self._enter, *command], **options) as process:
            try:
                yield process
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)

    def driver(self, *command, cwd=ROOT, **variables):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return self.start(*command, variables=variables, cwd=cwd, **pipes)

    def submit(self, *arguments):
        return self.driver(self._home / "bin" / "spark-submit", *arguments)

    def _serve(self, name, *arguments):
        command = [self._home / "bin" / "spark-class", f"org.apache.spark.deploy.{name}"]
        command += ["--host", "127.0.0.1", "--webui-port", 0, *arguments]
        return self._stack.enter_context(self.start(*command, log=self._log))

    def have_two_workers(self):
        while sum(worker.poll() is None for worker in self.workers) < 2:
            place = ["--work-dir", self._folder / f"worker-{len(self.workers)}"]
            self.workers.append(self._serve("worker.Worker", "-c", 1, "-m", "1g", *place, MASTER))
        wait_until(lambda: self.log().count("registered with master") >= len(self.workers))

    def log(self):
        """What the master, the workers and their executors have printed."""
        return "".join(path.read_text() for path in self._folder.rglob("std*"))


@contextmanager
def spark_cluster(folder):
    with ExitStack() as stack:
        yield Spark(stack, folder)

"""`--runner pyspark`, on a real standalone master with two workers."""

import json
import shutil
import signal
import sys
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest

import fewpass
from tests.state.test_embedded import is_running
from tests.support.cluster import redis_process, wait_until
from tests.support.commands import COMMAND
from tests.support.graphs import maximum_size
from tests.support.interruptions import skewed_edges, write_parts
from tests.support.namespaces import can_make_namespaces
from tests.support.spark import MASTER, spark_cluster

pytestmark = [
    pytest.mark.soak,
    pytest.mark.skipif(
        not (find_spec("pyspark") and shutil.which("java") and can_make_namespaces()),
        reason="needs PySpark, Java and a network namespace",
    ),
]

SECRET = "s3cr3t-w0rd"
EDGES = skewed_edges()
DRIVERS = Path(__file__).parents[2] / "support" / "spark_drivers.py"


@pytest.fixture(scope="module")
def redis():
    with redis_process(password=SECRET) as running:
        yield running


@pytest.fixture(scope="module")
def redis_url(redis):
    """A Unix socket can be reached from another network."""
    return f"unix://:{SECRET}@{redis.admin.get_connection_kwargs()['path']}"


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    with spark_cluster(tmp_path_factory.mktemp("spark")) as running:
        yield running
        assert SECRET not in running.log()


@pytest.fixture
def graph(tmp_path):
    return write_parts(tmp_path / "edges", EDGES, parts=8)


def finish(starting, expect=0):
    with starting as driver:
        output, errors = driver.communicate(timeout=400)
    assert driver.returncode == expect, errors[-5000:]
    assert SECRET not in errors
    return output, errors


def run_driver(spark, name, *arguments):
    words = ["-m", "tests.support.spark_drivers", name, json.dumps(arguments, default=str)]
    # PySpark warns of pandas 3.
    output, errors = finish(spark.driver(sys.executable, "-Wignore::FutureWarning", *words))
    assert errors == ""
    return json.loads(output)


@pytest.fixture
def command(spark, graph, redis_url):
    def start(*flags, master=MASTER, **variables):
        words = ["match", graph, "--runner", "pyspark", "--spark-master", master, *flags]
        return spark.driver(*COMMAND, *words, **{"FEWPASS_REDIS": redis_url, **variables})

    return start


@pytest.mark.parametrize("objective", [{}, {"weight": "score"}], ids=["pairs", "weight"])
def test_a_worker_is_killed_during_a_pass(spark, redis_url, tmp_path, objective):
    (graph := tmp_path / "edges").mkdir()
    for part in range(8):
        rows = [f"v{u},v{v},{1 + (7 * u + 3 * v) % 11}\n" for u, v in EDGES[part::8]]
        (graph / f"{part}.csv").write_text("".join(["src,dst,score\n", *rows]))
    spark.have_two_workers()
    victim = spark.workers[-1]
    options = {"src": "src", "dst": "dst", "edges_per_vertex": 4, **objective}
    cluster = {"runner": "pyspark", "spark_master": MASTER, "redis": redis_url}

    found = run_driver(spark, "losing_a_worker", graph, victim.pid, options | cluster)

    assert victim.wait(1) == -signal.SIGKILL
    assert found["is_proven"] and found["report"]["optimal"]
    assert found["report"]["total"] == fewpass.match(graph, **options).report["total"]


def test_the_command_prints_only_pairs_and_reuses_its_workers(spark, command, tmp_path):
    spark.have_two_workers()
    output, errors = finish(command("--report", tmp_path / "report", "--edges-per-vertex", 2))
    report = json.loads((tmp_path / "report").read_text())
    assert len(output.splitlines()) == 1 + maximum_size(EDGES) and "WARN" not in errors
    assert report["optimal"] and report["passes"] > 2 and report["worker_processes"] == 2


def test_the_session_of_spark_submit_is_used_and_left_running(spark, graph, tmp_path):
    arguments = json.dumps([graph, tmp_path], default=str)
    output, _ = finish(spark.submit("--master", "local[2]", DRIVERS, "in_a_session", arguments))
    found = json.loads(next(line for line in output.splitlines() if line.startswith('{"report')))
    assert found["is_proven"] and found["report"]["worker_processes"] == 2


def test_runs_in_one_process_share_a_context_and_can_start_another(spark, graph):
    assert run_driver(spark, "in_two_threads_and_again", graph) == [True, True]


@pytest.mark.parametrize("is_in_a_pass", [False, True], ids=["starting", "reading"])
def test_ctrl_c_ends_the_driver_and_its_jvm(spark, command, redis, is_in_a_pass):
    def jvms():
        return [each for each in psutil.Process(driver.pid).children() if each.name() == "java"]

    spark.have_two_workers()
    with command("--algorithm", "kt-multi-pass", "--epsilon", 0.01) as driver:
        if is_in_a_pass:
            assert any(line.startswith("Pass 1") for line in driver.stderr)
        jvm = wait_until(jvms)[0]
        driver.send_signal(signal.SIGINT)
        output, errors = driver.communicate(timeout=120)
        assert (driver.returncode, output) == (130, "") and "Traceback" not in errors
        wait_until(lambda: not is_running(jvm))
    assert redis.admin.dbsize() == 0


def test_workers_without_fewpass(spark, command, tmp_path):
    spark.have_two_workers()
    bare = tmp_path / "python"
    # Spark puts its own archives first on the path.
    path = 'PYTHONPATH=$(echo "$PYTHONPATH" | cut -d: -f1,2)'
    bare.write_text(f'#!/bin/sh\n{path} exec {sys.executable} -S -P "$@"\n')
    bare.chmod(0o700)
    _, errors = finish(command(PYSPARK_PYTHON=str(bare)), expect=3)
    assert "cannot import fewpass: No module named 'fewpass'" in errors


def test_a_failed_task_is_explained_and_shows_no_password(spark, command, redis):
    spark.have_two_workers()
    folder = Path(redis.admin.get_connection_kwargs()["path"]).parent
    only_here = f"unix://:{SECRET}@/proc/self/cwd/socket"
    _, errors = finish(command(cwd=folder, FEWPASS_REDIS=only_here), expect=3)
    assert "On worker" in errors and "Redis at unix:" in errors
    assert "On worker" in spark.log() and SECRET not in spark.log()


def test_no_executor_comes(command):
    settings = "--executor-memory 64g --conf spark.scheduler.maxRegisteredResourcesWaitingTime=2s"
    _, errors = finish(command(PYSPARK_SUBMIT_ARGS=f"{settings} pyspark-shell"), expect=3)
    assert "has given no executor for 2 s" in errors and "Traceback" not in errors


@pytest.mark.parametrize(
    ("change", "code", "message"),
    [
        ({"master": "spark://127.0.0.1:7078"}, 3, "No Spark master answers"),
        ({"master": "spark://127.0.0.1"}, 2, "spark://HOST:PORT"),
        ({"master": "nonsense"}, 3, "Master must either be yarn or start with spark"),
        ({"JAVA_HOME": "/nowhere"}, 2, "needs Java"),
        ({"FEWPASS_REDIS": ""}, 2, "cannot reach the embedded Redis"),
    ],
)
def test_mistakes(command, change, code, message):
    output, errors = finish(command(**change), expect=code)
    assert message in errors and "Traceback" not in errors and output == ""

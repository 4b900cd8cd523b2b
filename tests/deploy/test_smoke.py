"""Builds the image and brings up the real stack. `make smoke` runs it."""

import os
import secrets
import subprocess
import time
from contextlib import closing

import pytest

from tests.deploy.stack import ROOT, assert_holds_a_maximum_matching, finished_folder, services
from tests.support.cluster import free_port, wait_until
from tests.support.object_stores import SECRET_KEY, S3Server, point_at

pytestmark = pytest.mark.skipif(
    os.environ.get("FEWPASS_SMOKE") != "1",
    reason="needs a Docker engine and builds images; run `make smoke`",
)


@pytest.fixture
def engine():
    import docker

    try:
        client = docker.from_env()
        client.ping()
    except (docker.errors.DockerException, OSError) as error:
        pytest.skip(f"no Docker engine answers: {error}")
    with closing(client):
        yield client


@pytest.fixture
def containers(engine, monkeypatch):
    """Lists the containers of a stack that has a name, ports and volumes of its own."""
    project, port = f"fewpass-smoke-{secrets.token_hex(4)}", free_port()
    store = S3Server(f"http://127.0.0.1:{port}")
    settings = {
        "S3_PORT": str(port),
        "S3_ACCESS_KEY": store.environment["AWS_ACCESS_KEY_ID"],
        "S3_SECRET_KEY": SECRET_KEY,
        "METRICS_PORT": str(free_port()),
    }
    environment = os.environ | settings
    point_at(store, monkeypatch)

    def compose(*arguments):
        command = ["docker", "compose", "--project-name", project, *arguments]
        return subprocess.run(command, cwd=ROOT, env=environment, timeout=1800).returncode

    try:
        assert compose("up", "--build", "--detach") == 0
        label = f"com.docker.compose.project={project}"
        yield lambda: engine.containers.list(filters={"label": label})
    finally:
        compose("logs", "--tail", "50")
        compose("down", "--volumes", "--rmi", "local")


def test_the_containers_leave_a_verified_matching_in_the_bucket(containers):
    def slowly(condition):
        return wait_until(lambda: condition() or time.sleep(1), seconds=600)

    assert_holds_a_maximum_matching(slowly(finished_folder))
    slowly(lambda: all(container.health == "healthy" for container in containers()))
    by_service = {each.labels["com.docker.compose.service"]: each for each in containers()}
    assert set(by_service) == set(services()) - {"seed"}
    assert by_service["job"].exec_run(["id", "-u"]).output.strip() == b"10001"

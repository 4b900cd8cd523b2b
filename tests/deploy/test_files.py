"""What can be checked without a container engine. None of it proves that an image builds."""

import re
import subprocess
import sys
import tomllib
from itertools import chain
from pathlib import Path

import pytest
import yaml
from docker.utils.build import exclude_paths

from fewpass.pipelines.jobs.job_file import read_job
from tests.deploy.stack import ROOT, services


@pytest.mark.parametrize(
    ("command", "name", "mistake"),
    [
        (
            "check-jsonschema --builtin-schema vendor.compose-spec",
            "docker-compose.yml",
            ("depends_on", "depends"),
        ),
        ("hadolint", "deploy/Dockerfile", ("USER 10001:10001", "USER root")),
        ("kubernetes-validate --strict", "deploy/cronjob.yaml", ("backoffLimit", "backOffLimit")),
    ],
)
def test_a_validator_accepts_the_file_and_would_refuse_a_mistake(command, name, mistake, tmp_path):
    tool, *flags = command.split()
    spoiled = tmp_path / Path(name).name
    spoiled.write_text((ROOT / name).read_text().replace(*mistake))
    for path, is_valid in ((ROOT / name, True), (spoiled, False)):
        arguments = [Path(sys.executable).with_name(tool), *flags, path]
        result = subprocess.run(arguments, capture_output=True, text=True, timeout=300)
        assert (result.returncode == 0) == is_valid, result.stdout + result.stderr


def test_services_are_checked_and_published_on_loopback_only():
    for name, service in services().items():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ())), name
        assert ("healthcheck" in service) == (service["restart"] != "no"), name


def test_the_build_context_holds_the_package_and_nothing_else():
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    context = exclude_paths(str(ROOT), [line for line in lines if not line.startswith("#")])
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    folders = set(project["tool"]["setuptools"]["package-dir"].values())
    files = {"pyproject.toml", "constraints.txt", project["project"]["readme"]}
    assert {Path(path).parts[0] for path in context} - {".dockerignore"} == folders | files
    assert not any("__pycache__" in path for path in context)


def test_the_cron_job_runs_a_valid_job_file(tmp_path):
    config_map, cron_job = yaml.safe_load_all((ROOT / "deploy/cronjob.yaml").read_text())
    pod = cron_job["spec"]["jobTemplate"]["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    path = Path(container["command"][-1])
    mounts = {mount["mountPath"]: mount["name"] for mount in container["volumeMounts"]}
    volume = {"name": mounts[str(path.parent)], "configMap": config_map["metadata"]}
    assert volume in pod["volumes"]
    (tmp_path / path.name).write_text(config_map["data"][path.name])
    assert read_job(str(tmp_path / path.name)).name == "nightly"


def test_the_floors_that_are_tested_are_those_that_are_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = " ".join(chain(project["dependencies"], *project["optional-dependencies"].values()))
    tested = re.findall(r"(\S+)==(\S+)", (ROOT / "constraints-floors.txt").read_text())
    assert set(tested) == set(re.findall(r"([\w.-]+)(?:\[\w+\])?>=([\d.]+)", needs))

"""What dead runs leave behind is swept, and what live ones hold never."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager

import pytest

import fewpass
from fewpass.connectors.storage import temporary
from fewpass.connectors.storage.files import Outputs, find, join
from fewpass.connectors.storage.temporary import local_scratch_folder, scratch_folder
from fewpass.core import leftovers
from fewpass.errors import InfrastructureError
from fewpass.pipelines.worker import shares
from tests.connectors.storage.test_files import Folder
from tests.support.cluster import running, wait_until
from tests.support.object_stores import gcs, gcs_server, s3, s3_server  # noqa: F401

HOLD_A_COPY_AND_A_DRAFT = """
import sys
from fewpass.connectors.storage.files import Outputs, join
from fewpass.connectors.storage.temporary import scratch_folder
with scratch_folder(sys.argv[1]) as folder, Outputs() as outputs:
    with Outputs() as copies, copies.create(join(folder, "copy")) as file:
        file.write(b"1 2")
    with outputs.create(join(sys.argv[1], "pairs")) as file:
        file.write(b"theirs")
    print(join(folder, "copy"), flush=True)
    input()
"""


@pytest.fixture(params=["disk", "s3", "gcs"])
def place(request, tmp_path):
    is_local = request.param == "disk"
    return Folder(tmp_path / "place") if is_local else request.getfixturevalue(request.param)


def write(path):
    with Outputs() as outputs, outputs.create(path) as file:
        file.write(b"ours")
    return path


def held(place):
    """Its files, and the uploads that S3 would charge for."""
    if not place.url().startswith("s3:"):
        return place.keys()
    uploads = place.server.client.list_multipart_uploads(Bucket=place.name).get("Uploads", [])
    return place.keys() + [upload["UploadId"] for upload in uploads]


def make_a_run(place):
    with scratch_folder(place.url()) as folder:
        write(join(folder, "_deep/copy"))
        write(place.url("pairs"))


def test_leftovers_are_swept_once_their_process_is_dead(place):
    place.put("_fewpass-notes/mine", b"A user's own.")
    command = [sys.executable, "-c", HOLD_A_COPY_AND_A_DRAFT, place.url()]
    with running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as other:
        assert find(other.stdout.readline().strip())
        before = held(place)
        make_a_run(place)
        assert sorted(held(place)) == sorted([*before, "pairs"])
    make_a_run(place)
    assert held(place) == ["_fewpass-notes/mine", "pairs"]


def test_another_machine_keeps_its_folder_while_it_renews_it(place, monkeypatch):
    @contextmanager
    def made_elsewhere_long_ago():
        name = f"{'0' * 12}-1-{int(time.time()) - 2 * leftovers.SILENT_SECONDS:08x}-"
        with monkeypatch.context() as patch:
            patch.setattr(leftovers, "signed", lambda prefix: prefix + name + os.urandom(3).hex())
            with scratch_folder(place.url()) as folder:
                patch.undo()
                yield folder

    def renewals(folder):
        return find(join(folder, "_renewed")) if "://" in folder else os.stat(folder).st_mtime

    def age(folder):
        if "://" not in folder:
            os.utime(folder, (0, 0))

    with made_elsewhere_long_ago() as silent:
        silent_copy = write(join(silent, "copy"))
        monkeypatch.setattr(temporary, "RENEWAL_SECONDS", 0.3)
        age(silent)
        with made_elsewhere_long_ago() as live:
            live_copy = write(join(live, "copy"))
            age(live)
            wait_until(lambda: renewals(live))
            make_a_run(place)
            assert find(live_copy) and not find(silent_copy)


def test_a_local_folder_is_private_and_local(tmp_path):
    with local_scratch_folder("s3://never-asked/tmp") as folder:
        assert os.stat(folder).st_mode & 0o777 == 0o700
    assert not os.path.exists(folder)
    with scratch_folder((tmp_path / "new one").as_uri()) as folder:
        assert os.path.dirname(folder) == str(tmp_path / "new one")
    (tmp_path / "file").touch()
    with pytest.raises(InfrastructureError, match="--temp-dir"), scratch_folder(f"{tmp_path}/file"):
        pass


def test_a_full_disk_names_the_setting_that_moves_off_it(tmp_path, s3):
    def fill(creating):
        with pytest.raises(InfrastructureError, match="No space left") as caught, creating:
            raise OSError(28, os.strerror(28))
        return str(caught.value)

    with scratch_folder(str(tmp_path)) as folder, Outputs() as outputs:
        assert "--temp-dir" in fill(temporary.create(join(folder, "copy")))
        assert "TMPDIR" in fill(outputs.create(s3.url("pairs")))
        assert "--temp-dir" not in fill(outputs.create(str(tmp_path / "pairs")))


def test_a_pipeline_has_no_folder_for_a_kill_to_leave(tmp_path, monkeypatch):
    def look(*arguments, original=shares.names_for):
        seen.append(list(tmp_path.glob("beam-*")))
        return original(*arguments)

    seen = []
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(shares, "names_for", look)
    fewpass.match([(1, 2)], algorithm="greedy")
    assert seen and not any(seen)

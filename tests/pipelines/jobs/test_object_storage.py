from pathlib import Path

import fewpass
from fewpass.pipelines.jobs.output_folder import FILE_NAMES
from tests.support.graphs import write_avro
from tests.support.object_stores import s3, s3_server  # noqa: F401


def test_a_job_from_bucket_to_bucket(site, s3, monkeypatch):
    from botocore.client import BaseClient

    def upload(key, edges):
        s3.put(key, Path(write_avro(site.root / "upload.avro", edges)).read_bytes())

    fetched, call = [], BaseClient._make_api_call

    def watch(client, operation, parameters):
        if operation == "GetObject":
            fetched.append(parameters["Key"])
        return call(client, operation, parameters)

    monkeypatch.setattr(BaseClient, "_make_api_call", watch)
    site.values |= {
        "input": s3.url("logs/{date}/*.avro"),
        "output": s3.url("out/{date}/"),
        "window_days": 7,
    }
    upload("logs/2026-03-01/a.avro", [(0, 1), (0, 2), (0, 3)])
    assert site.run(1).method == "computed"
    assert site.run(1).method == "unchanged"

    upload("logs/2026-03-02/a.avro", [(0, 4)])
    fetched.clear()
    assert site.run(2).method == "carried_over"
    assert {key for key in fetched if key.startswith("logs/")} == {"logs/2026-03-02/a.avro"}

    upload("logs/2026-03-02/b.avro", [(5, 6)])
    assert site.run(2).method == "warm_started"
    outputs = [f"out/2026-03-0{day}/{name}" for day in (1, 2) for name in sorted(FILE_NAMES)]
    assert s3.keys()[3:] == outputs  # The three logs come first.
    tables = (s3.url(f"out/2026-03-02/{name}.avro") for name in ("matching", "certificate"))
    verdict = fewpass.verify(s3.url("logs/"), *tables)
    assert (verdict.optimal, verdict.matching_size) == (True, 2)

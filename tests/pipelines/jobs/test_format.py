"""Every release must build on the outputs of earlier ones. Never regenerate a sample: add one."""

import json
from datetime import date
from pathlib import Path

import fewpass
from fewpass.connectors.storage.files import list_files
from fewpass.pipelines.jobs.carry_over import carry_over
from fewpass.pipelines.jobs.job_file import read_job
from fewpass.pipelines.jobs.output_folder import OutputFolder

SAMPLE = Path(__file__).parent / "samples" / "output-v1"

#: What the sample was computed from, with `seed = 7`: a star, a triangle and a self-loop.
EDGES = [("hub", "a"), ("hub", "b"), ("hub", "c"), ("x", "y"), ("y", "z"), ("z", "x"), ("z", "z")]


def test_an_output_of_format_1_is_trusted_and_extended(site):
    saved, job = OutputFolder(str(SAMPLE)).saved_result(), read_job(site.job_file(seed=7))
    assert saved.manifest.basis.options == job.decisive_options(date(2026, 3, 1))

    def with_added(edges):
        added = list_files([site.log(1, "b", edges, "string")])
        return carry_over(saved, [*saved.manifest.basis.inputs, *added], job.options)

    result = with_added([("hub", "d"), ("y", "x")])
    assert (result.matching_size, result.report["vertices"], result.report["edges"]) == (2, 8, 9)
    assert with_added([("a", "x")]) is None
    tables = SAMPLE / "matching.avro", SAMPLE / "certificate.avro"
    assert fewpass.verify(site.log(1, "a", EDGES, "string"), *tables).optimal


def test_a_new_output_has_all_that_readers_of_format_1_expect(site):
    def shape(value):
        if isinstance(value, dict):
            return {(key, *rest) for key, item in value.items() for rest in shape(item)}
        return shape(value[0]) if value and isinstance(value, list) else {(type(value),)}

    site.log(1, "a", EDGES, "string")
    site.run(seed=7)
    written = site.contents()
    assert {path.name for path in SAMPLE.iterdir()} <= written.keys()
    for name in ("_SUCCESS", "report.json"):
        assert shape(json.loads((SAMPLE / name).read_text())) <= shape(json.loads(written[name]))

"""Every name that a release made public. A list is never edited: a new release gets a new one."""

import json
from dataclasses import fields

import pytest
import typer.main

import fewpass
from fewpass.algorithms.catalogue import CATALOGUE
from fewpass.cli.main import app
from fewpass.core.options import MatchOptions, OutputOptions, ReadOptions
from fewpass.pipelines.jobs.job_file import _KEY_TYPES
from tests.support.stored_runs import SAMPLES


@pytest.fixture(params=sorted(SAMPLES.glob("surface-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def names_of(*classes):
    return {field.name for each in classes for field in fields(each)}


def test_python_names(released):
    assert set(released["exports"]) <= set(fewpass.__all__)
    for name, members in released["members"].items():
        each = getattr(fewpass, name)
        assert set(members) <= names_of(each) | set(dir(each))
    for name, code in released["exit_codes"].items():
        assert getattr(fewpass.errors, name).exit_code == code
    assert set(released["keywords"]["match"]) <= names_of(MatchOptions, OutputOptions)
    assert set(released["keywords"]["verify"]) <= names_of(ReadOptions)


def test_commands_flags_and_job_keys(released):
    for words, flags in released["flags"].items():
        command = typer.main.get_command(app)
        for word in words.split():
            command = command.commands[word]
        present = {name for each in command.params for name in each.opts + each.secondary_opts}
        assert set(flags) <= present, words
    assert set(released["job_keys"]) <= _KEY_TYPES.keys()
    assert set(released["algorithms"]) <= {entry.name for entry in CATALOGUE}


def test_report_fields(released, server):
    assert set(released["report_fields"]) <= fewpass.match([(1, 2)], redis=server.url).report.keys()

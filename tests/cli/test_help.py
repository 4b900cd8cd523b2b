import os
import re
import shlex

import pytest
import typer.main
from typer.testing import CliRunner

from fewpass.cli.main import app
from tests.support.commands import fewpass

COMMANDS = typer.main.get_command(app).commands
HEAVY = {"apache_beam", "numba", "numpy", "pyarrow", "redis"}


def options_of(command):
    return {name for each in command.params for name in each.opts + each.secondary_opts}


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_use_its_own_flags(name):
    text = CliRunner().invoke(app, [name, "--help"]).output
    examples = re.findall(rf"^ +fewpass {name}\b(.*)", text.partition("Example")[2], re.MULTILINE)
    assert examples
    for words in map(shlex.split, examples):
        command = COMMANDS[name]
        command = command.commands[words[0]] if hasattr(command, "commands") else command
        own_words = words[: words.index("--")] if "--" in words else words
        assert {word for word in own_words if word.startswith("-")} <= options_of(command)


@pytest.mark.parametrize("words", [[], *([name] for name in COMMANDS)], ids=" ".join)
def test_help_imports_nothing_heavy(words):
    run = fewpass(*words, "--help", env={**os.environ, "PYTHONPROFILEIMPORTTIME": "1"})
    imported = set(re.findall(r"\| +(\w+)[\w.]*$", run.stderr, re.MULTILINE))
    assert "typer" in imported and not imported & HEAVY


@pytest.mark.parametrize(
    ("shell", "line", "expected"),
    [
        ("bash", "fewpass ver", "verify"),
        ("bash", "fewpass match g.avro --cert", "--certificate"),
        ("zsh", "fewpass verify --match", "--matching"),
        ("fish", "fewpass match --unm", "--unmatched"),
    ],
)
def test_shell_completion(shell, line, expected):
    request = {
        "_FEWPASS_COMPLETE": f"complete_{shell}",
        "COMP_WORDS": line,
        "COMP_CWORD": str(line.count(" ")),
        "_TYPER_COMPLETE_ARGS": line,
        "_TYPER_COMPLETE_FISH_ACTION": "get-args",
    }
    assert expected in fewpass(env={**os.environ, **request}).stdout

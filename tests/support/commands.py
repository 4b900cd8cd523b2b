"""Runs the command line as a user does."""

import subprocess
import sys

COMMAND = [sys.executable, "-m", "fewpass"]


def fewpass(*arguments, expect=0, **options):
    process = subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert process.returncode == expect, process.stdout + process.stderr
    assert "Traceback" not in process.stderr
    return process

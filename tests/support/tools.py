"""Outside programs that some tests need, and the checkout's own files."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def find_tool(*names):
    """The first of these programs on PATH or beside Python. Without one, the test skips."""
    path = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent)])
    for name in names:
        if found := shutil.which(name, path=path):
            return found
    pytest.skip(f"{names[0]} is not installed")


def run_tool(name, *arguments, **options):
    """What the program prints. The test fails, showing that, unless it exits with 0."""
    command = [find_tool(name), *arguments]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr

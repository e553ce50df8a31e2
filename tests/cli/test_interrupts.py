"""Ctrl-C prints no traceback, however early it comes."""

import signal
import subprocess
import sys

import pytest

PRESS_CTRL_C_WHILE_IMPORTING = """
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
module = sys.argv.pop(1)
sys.addaudithook(
    lambda event, what: event == "import" and what[0] == module and os.kill(os.getpid(), 2)
)
from magwatch.cli import main
main()
"""


@pytest.mark.parametrize("module", ["click.core", "numpy", "pydantic"])
def test_ctrl_c_while_loading_ends_the_command_without_a_word(module):
    command = [sys.executable, "-c", PRESS_CTRL_C_WHILE_IMPORTING, module, "run", "absent.toml"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (-signal.SIGINT, "")

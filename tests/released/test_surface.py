"""Whatever a release offered to users and their programs is still there."""

import subprocess
import sys
from pathlib import Path

import pytest

import magwatch
from magwatch.cli import COMMANDS
from tests.support import surface

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


@pytest.mark.parametrize("part", surface.PARTS)
def test_every_released_promise_is_kept(part):
    sections = (text for file in RELEASES for text in file.read_text("utf-8").split("\n\n"))
    released = {
        line
        for section in sections
        if section.startswith(f"[{part.__name__}]")
        for line in section.splitlines()[1:]
    }
    assert released
    assert sorted(released - set(part())) == []


def test_help_lists_every_command_without_loading_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "magwatch", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert all(f"\n  {name} " in done.stdout for name in COMMANDS)
    assert "click" in done.stderr
    assert "numpy" not in done.stderr


def test_receivers_come_as_an_attribute_and_as_a_module():
    script = (
        "import magwatch; a = magwatch.receivers; import magwatch.receivers as b; assert a is b"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_package_lists_its_names_and_has_no_others():
    assert set(dir(magwatch)) >= set(magwatch.__all__)
    assert not hasattr(magwatch, "Detecter")

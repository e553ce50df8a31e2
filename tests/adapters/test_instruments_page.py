"""The config on the instruments page is config that loads."""

import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest

from magwatch.config import Config
from magwatch_adapters.formats.settings import FormatName
from magwatch_adapters.settings import SerialSource

PAGE = (Path(__file__).parents[2] / "docs" / "instruments.md").read_text()
SNIPPETS = re.findall(r'`([^`\n]*format = "[^`\n]*)`', PAGE)


@pytest.mark.parametrize("example", re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL))
def test_example_is_a_valid_config(example):
    assert Config.model_validate(tomllib.loads(example)).sensors


def test_every_format_has_a_valid_snippet():
    tables = [tomllib.loads(f"source = {{ {snippet} }}")["source"] for snippet in SNIPPETS]
    formats = {SerialSource(type="serial", port="tty", **table).format for table in tables}
    assert formats == set(get_args(FormatName))

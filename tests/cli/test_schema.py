import json
import tomllib
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner

from magwatch.cli import main
from magwatch.messages import Status
from tests.support.alarms import make_alarm

ROOT = Path(__file__).parents[2]


def schema(name):
    return json.loads(CliRunner().invoke(main, ["schema", name]).stdout)


@pytest.mark.parametrize("name", ["config", "alarm", "contact", "status"])
def test_shipped_schema_is_current(name):
    path = f"schemas/{name}.schema.json"
    assert json.loads((ROOT / path).read_text()) == schema(name), f"magwatch schema {name} > {path}"


def test_messages_fit_their_schemas():
    status = Status(sensor="tail", mode="scalar", state="stale", reason="silent")
    jsonschema.validate(json.loads(status.model_dump_json()), schema("status"))
    alarm = json.loads(make_alarm().model_dump_json())
    jsonschema.validate(alarm, schema("alarm"))
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({**alarm, "state": "maybe"}, schema("alarm"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.toml")), ids=lambda path: path.name)
def test_example_config_fits_the_schema(path):
    jsonschema.validate(tomllib.loads(path.read_text("utf-8")), schema("config"))

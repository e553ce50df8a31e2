"""``magwatch schema``."""

import json

import click
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode

from magwatch.config import Config
from magwatch.messages import Alarm, Status
from magwatch.survey.messages import Contact

_MODELS: dict[str, tuple[type[BaseModel], JsonSchemaMode]] = {
    "config": (Config, "validation"),
    "alarm": (Alarm, "serialization"),
    "contact": (Contact, "serialization"),
    "status": (Status, "serialization"),
}


@click.command("schema")
@click.argument("name", type=click.Choice(list(_MODELS)))
def command(name: str) -> None:
    """Print the JSON Schema of the config or of a message."""
    model, mode = _MODELS[name]
    schema = {"$schema": GenerateJsonSchema.schema_dialect, **model.model_json_schema(mode=mode)}
    click.echo(json.dumps(schema, indent=2))

"""``magwatch schema``."""

import ast
import inspect
import json
from collections.abc import Iterator
from itertools import pairwise

import click
from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, JsonSchemaValue
from pydantic_core.core_schema import ModelSchema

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
    schema = model.model_json_schema(mode=mode, schema_generator=_Documented)
    click.echo(json.dumps({"$schema": _Documented.schema_dialect, **schema}, indent=2))


class _Documented(GenerateJsonSchema):
    """Describes each field by its docstring. Pydantic's ``use_attribute_docstrings`` would parse
    the source of every model at every start."""

    def model_schema(self, schema: ModelSchema) -> JsonSchemaValue:
        described, model = super().model_schema(schema), schema["cls"]
        for name, text in _docstrings(model):
            if not (field := model.model_fields[name]).exclude:
                described["properties"][field.alias or name]["description"] = text
        return described


def _docstrings(model: type[BaseModel]) -> Iterator[tuple[str, str]]:
    """Each field that has one, those of base classes first."""
    for cls in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        (definition,) = ast.parse(inspect.getsource(cls)).body
        for statements in pairwise(ast.iter_child_nodes(definition)):
            match statements:
                case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    yield name, inspect.cleandoc(text)

"""The public surface as lines of text, each a promise that a later version must still make.

At a release: ``python -m tests.support.surface > tests/released/VERSION.txt``.
"""

import inspect
import json
import re
import tempfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from pkgutil import resolve_name

import click
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families
from pydantic import BaseModel

from magwatch.cli import main
from tests.support.broker import Broker
from tests.support.service import Instrument, ServiceProcess, Subscriber, wait_for

MODULES = ("magwatch", "magwatch.receivers", "magwatch.lab.simulation")
RECEIVER_METHODS = {"of", "reading"}
"""Those that docs/api.md offers. The others are how the search talks to a receiver."""
ROUTES = ("/", "/metrics", "/healthz", "/readyz")


def commands(command=main, path="magwatch"):
    context = click.Context(command)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        names = [f"ARGUMENT{arguments.index(each) + 1}"] if each in arguments else each.opts
        values = 0 if getattr(each, "is_flag", False) else each.nargs
        for name in (*names, *each.secondary_opts):
            counts = (1, "many") if values < 0 else (values,)
            yield from (f"{path} {name} takes {count}" for count in counts)
            yield from (f"{path} {name} {choice}" for choice in getattr(each.type, "choices", ()))
    yield f"{path} needs {sum(each.required for each in command.params)}"
    for name in command.list_commands(context) if isinstance(command, click.Group) else ():
        yield from commands(command.get_command(context, name), f"{path} {name}")


def schemas():
    for name in ("config", "alarm", "status"):
        schema = json.loads(CliRunner().invoke(main, ["schema", name]).stdout)
        for line in _keys(schema, name, schema.get("$defs", {})):
            # The four kinds of source have the same keys, which are listed once.
            yield re.sub(r"\.(sources?|navigation|reference)(\[\])?\.", ".SOURCE.", line)


def python():
    for module in MODULES:
        for name in resolve_name(module).__all__:
            thing, path = getattr(resolve_name(module), name), f"{module}.{name}"
            yield path
            if inspect.isfunction(thing):
                yield from _parameters(thing, path)
            elif inspect.isclass(thing):
                yield from _members(thing, path)


def service():
    """The routes, metrics and topics of a real service that has raised an alarm."""
    from magwatch.lab.simulation import Scene, Target

    scene = Scene(duration_s=300, targets=[Target(cpa_s=250, range_m=200, peak_nt=5)])
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker(Path(folder)) as broker,
        Instrument() as instrument,
        Subscriber(broker.port) as subscriber,
    ):
        config = (
            f'[mqtt]\nport = {broker.port}\n[[sensors]]\nid = "ID"\nspeed_mps = 90\n'
            f"range_m = [120, 360]\nsource = {instrument.source}\n"
        )
        with ServiceProcess(Path(folder), config) as running:
            instrument.send(scene.samples())
            wait_for(lambda: subscriber.finals and subscriber.status("ID")["state"] == "watching")
            yield from (f"topic {topic}" for topic, _ in list(subscriber.messages))
            yield from (f"route {route}" for route in ROUTES if running.get(route)[0] in (200, 503))
            for family in text_string_to_metric_families(running.get("/metrics")[1]):
                if family.name.startswith("magwatch_"):
                    yield f"metric {family.name} {family.type}"
                    for sample in family.samples:
                        yield f"metric {sample.name} {{{','.join(sorted(sample.labels))}}}"


def _keys(schema, path, definitions):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    if "type" in schema:
        yield f"{path}: {schema['type']}"
    for value in schema.get("enum", [schema["const"]] if "const" in schema else ()):
        yield f"{path} = {value}"
    for key, inner in schema.get("properties", {}).items():
        if path.startswith("config") and key not in schema.get("required", ()):
            yield f"{path}.{key} is optional"
        yield from _keys(inner, f"{path}.{key}", definitions)
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _keys(inner, path, definitions)
    if "items" in schema:
        yield from _keys(schema["items"], f"{path}[]", definitions)


def _members(cls, path):
    if issubclass(cls, BaseModel):
        yield from (f"{path}.{name}" for name in cls.model_fields)
        yield f"{path} needs {sum(each.is_required() for each in cls.model_fields.values())}"
    elif not issubclass(cls, Exception):
        yield from (f"{path}.{each.name}" for each in (fields(cls) if is_dataclass(cls) else ()))
        yield from _parameters(cls, path)
    own = {name for base in cls.__mro__ if "magwatch" in base.__module__ for name in vars(base)}
    for name in own & RECEIVER_METHODS if ".receivers." in path else own:
        if not name.startswith(("_", "model_")):
            yield f"{path}.{name}"
            if inspect.isroutine(member := getattr(cls, name)):
                yield from _parameters(member, f"{path}.{name}")


def _parameters(function, path):
    given = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    for place, each in enumerate(given, 1):
        yield f"{path}({each.name})"
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{path}({each.name}) is argument {place}"
    yield f"{path} needs {sum(each.default is each.empty for each in given)}"


PARTS = (commands, schemas, python, service)

if __name__ == "__main__":
    for part in PARTS:
        print(f"[{part.__name__}]", *sorted(set(part())), "", sep="\n")

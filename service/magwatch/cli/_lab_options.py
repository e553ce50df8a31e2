"""Option types that ``simulate`` and ``evaluate`` share."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
from pydantic import ValidationError

from magwatch_adapters.errors import InputError


class Number(click.FloatRange):
    """A range that also refuses NaN and infinity, which click's own lets through."""

    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = Number(min=0, min_open=True)
DECIBELS = Number(-200, 200)
COUNT = click.IntRange(min=1)
FILE = click.Path(dir_okay=False, path_type=Path)

seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="The same seed gives the same result."
)


@contextmanager
def options_checked() -> Iterator[None]:
    """Turns a model's complaint about values from the command line into one message."""
    try:
        yield
    except ValidationError as error:
        fault = error.errors()[0]
        keys = [key for key in map(str, fault["loc"]) if key.isidentifier()]
        cause = fault["msg"].removeprefix("Value error, ")
        raise InputError(f"{'.'.join(keys)}: {cause}" if keys else cause) from None

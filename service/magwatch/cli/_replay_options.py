"""The flags of ``replay``. Each is named after the config key that it overrides."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, get_args

import click
from pydantic import BaseModel, ValidationError

from magwatch.settings import Kind, Mode
from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.settings import FormatName, FormatSettings, Unit
from magwatch_adapters.formats.timestamps import DateOrder, TimeUnit, names_day, parse_time
from magwatch_adapters.recordings.recognition import FileFormat
from magwatch_adapters.samples import TRIAXIAL

Function = TypeVar("Function", bound=Callable[..., Any])
Model = TypeVar("Model", bound=BaseModel)

PATH = click.Path(path_type=Path, readable=False)


def _choice(flag: str, choices: Any, help: str) -> Any:
    return click.option(flag, type=click.Choice(get_args(choices) or choices), help=help)


def _numbers(flag: str, key: str, metavar: str, help: str, multiple: bool = False) -> Any:
    count = len(metavar.split())
    return click.option(
        flag, key, type=float, nargs=count, metavar=metavar, multiple=multiple, help=help
    )


def _path(flag: str, metavar: str, help: str) -> Any:
    return click.option(flag, f"{flag[2:]}_path", type=PATH, metavar=metavar, help=help)


def _column_map(
    context: click.Context, option: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, str | int] | None:
    columns: dict[str, str | int] = {}
    for pair in pairs:
        name, _, heading = (part.strip() for part in pair.partition("="))
        if not (name and heading):
            raise click.BadParameter(f"write {pair!r} as NAME=HEADING, such as f=TMI or f=3")
        columns[name.lower()] = int(heading) if heading.isdecimal() else heading
    return columns or None


def _moment(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        if ":" in text and not names_day(text):
            raise ValueError(f"{text!r} has no date")
        with suppress(ValueError):
            return parse_time(f"{text} 00:00")
        return parse_time(text)
    except ValueError as error:
        raise click.BadParameter(f"{error}; write it as 2025-06-10T10:00:00Z") from None


_OPTIONS = (
    _path("--config", "TOML", "Take the settings of a sensor from here; flags override them."),
    click.option("--sensor", "id", metavar="ID", help="Which sensor, and its name in alarms."),
    _numbers("--range", "range_m", "MIN MAX", "Distances at closest approach to search, in m."),
    _numbers(
        "--speed", "speed_mps", "M_S", "Used while the recording gives no speed or positions."
    ),
    _numbers("--speed-range", "speed_range", "MIN MAX", "The target's, past a fixed platform."),
    _numbers("--pfa", "pfa", "P", "False-alarm probability per window.  [default: 1e-5]"),
    _numbers("--false-alarms-per-hour", "false_alarms_per_hour", "N", "In place of --pfa."),
    _numbers("--report-above", "report_above_nt", "NT", "Always report a higher peak."),
    _numbers("--height", "height_m", "M", "The sensor above the ground; a column agl wins."),
    _numbers("--target-moment", "target_moment_am2", "AM2", "The smallest object of interest."),
    _choice("--kind", Kind, "[default: from the columns]"),
    _choice("--mode", Mode, "The receiver.  [default: the first of the kind]"),
    _choice("--platform", ("moving", "fixed"), "[default: moving]"),
    _choice("--axis", TRIAXIAL, "The column that mode axis watches.  [default: bz]"),
    _numbers("--axes", "axes", "X Y Z", "A sensing direction; once each for bx, by, bz.", True),
    _numbers("--baseline", "baseline_m", "X Y Z", "Sensor 2 minus sensor 1: body axes, in m."),
    _numbers("--position", "positions_m", "X Y Z", "Once for each sensor of an array.", True),
    _numbers("--offset", "offset_m", "X Y Z", "The sensor relative to the navigation antenna."),
    _numbers("--layback", "layback_m", "M", "How far a towed sensor trails."),
    _choice("--earth-field", ("stream", "wmm"), "With wmm, the model is subtracted first."),
    _path("--reference", "FILE", "The recording of a distant sensor."),
    _path("--navigation", "FILE", "An NMEA log or a table of positions, joined by time."),
    _path("--compensation", "JSON", "Written by magwatch calibrate."),
    _numbers("--rate", "rate_hz", "HZ", "For records without time."),
    click.option(
        "--date", "day", type=click.DateTime(["%Y-%m-%d"]), help="For records without a date."
    ),
    click.option(
        "--start",
        "start_s",
        metavar="TIME",
        callback=_moment,
        help="Of the first record, for records without a date. UTC unless it names a zone.",
    ),
    click.option(
        "--format",
        type=click.Choice(get_args(FormatName) + get_args(FileFormat)),
        metavar="NAME",
        help=f"An instrument's format, as in the config, or {', '.join(get_args(FileFormat))}."
        "  [default: from the content]",
    ),
    click.option(
        "--column",
        "columns",
        metavar="NAME=HEADING",
        multiple=True,
        callback=_column_map,
        help="Where a column is: its heading, or its position from 1. May be repeated.",
    ),
    click.option("--crs", metavar="CODE", help="Of eastings and northings, such as EPSG:32630."),
    click.option("--sender", metavar="WHO", help="A MAVLink system/component, or an NMEA talker."),
    click.option("--ignore", metavar="NAME", multiple=True, help="Leave out a column."),
    _choice("--unit", Unit, "Of the field.  [default: the header's, else nT]"),
    _choice("--time-unit", TimeUnit, "Of times that are plain numbers."),
    _choice("--date-order", DateOrder, "Settles a date such as 01/02/2024."),
    _choice("--decimal", (".", ","), "Settles a number such as 52,267."),
    _path("--summary", "JSON", "Write the counts here."),
    _path("--csv", "FILE", "Write the alarms as a table."),
    _path("--geojson", "FILE", "Write the alarms as map points."),
    _path("--contacts", "FILE", "Write the objects found: .geojson, .csv, .kml or .gpx."),
    _path("--coverage", "FILE", "Write the ground covered, as GeoJSON polygons."),
    _path("--report", "FILE", "Write the survey's report: one .html that needs no network."),
    _path("--plot", "PNG", "Draw the replay; needs magwatch[plot]."),
)


def replay_options(function: Function) -> Function:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


def given(model: type[BaseModel], flags: Mapping[str, Any]) -> dict[str, Any]:
    """The flags that were used and are keys of ``model``."""
    return {key: flags[key] for key in model.model_fields if flags.get(key) not in (None, ())}


def reading(flags: Mapping[str, Any], keys: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Recording` for the sensor's file, given the detector's ``keys``."""
    overrides = given(FormatSettings, flags)
    is_table = overrides.get("format") in get_args(FileFormat)
    validate(FormatSettings, overrides | ({"format": "csv"} if is_table else {}))
    speed_mps = keys.get("speed_mps")
    usable = isinstance(speed_mps, float) and 0 < speed_mps < math.inf
    return {
        "overrides": overrides,
        "start_s": flags["start_s"],
        "speed_mps": speed_mps if usable else None,
    }


def validate(model: type[Model], keys: Mapping[str, Any]) -> Model:
    """Raises `InputError` in terms of the flags."""
    try:
        return model.model_validate(keys)
    except ValidationError as error:
        fault = error.errors()[0]
    cause = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    message = f"{fault['loc'][0]}: {cause}" if fault["loc"] else cause
    for option in click.get_current_context().command.params:
        if option.name and ("_" in option.name or message.startswith(f"{option.name}:")):
            message = message.replace(option.name, option.opts[0])
    raise InputError(message)

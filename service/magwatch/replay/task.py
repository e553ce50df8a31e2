"""A detector's settings for a recording: from a config, from flags, and from its columns."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from magwatch.conditioning.intake.channels import sensor_columns
from magwatch.settings import MODES, DetectorSettings, Kind
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import NAVIGATION, REFERENCE_PREFIX, TENSOR, TRIAXIAL, Samples
from magwatch_adapters.units import field_columns

_RIVALS = {"pfa": "false_alarms_per_hour", "false_alarms_per_hour": "pfa"}
_FEWEST_IN_ARRAY = 4


def overlay(sensor: DetectorSettings | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of ``sensor`` with ``flags`` over them, less those that a flag makes obsolete."""
    if sensor is None:
        return dict(flags)
    keys = {key: getattr(sensor, key) for key in DetectorSettings.model_fields}
    for flag, rival in _RIVALS.items():
        if flag in flags:
            del keys[rival]
    if sensor.mode not in MODES[flags.get("kind", sensor.kind)]:
        del keys["mode"]
    return keys | dict(flags)


def without(names: Collection[str], blocks: Iterable[Samples]) -> Iterator[Samples]:
    for block in blocks:
        kept = {name: column for name, column in block.columns.items() if name not in names}
        yield Samples(kept, block.rejected)


def complete(
    keys: Mapping[str, Any], sample: Samples, *, navigated: bool = False
) -> dict[str, Any]:
    """``keys`` with the kind that the first samples imply. Raises `InputError` if they cannot
    serve the task. With ``navigated``, a speed will be joined on."""
    filled = {name for name, column in sample.columns.items() if np.isfinite(column).any()}
    keys = dict(keys)
    if not keys.get("kind"):
        kinds = _kinds(filled, keys) or _kinds(set(sample.columns), keys)
        if not kinds:
            raise InputError(_no_sensor(sample))
        keys["kind"] = next((kind for kind in kinds if keys.get("mode") in MODES[kind]), kinds[0])
        if keys["kind"] == "triaxial" and "f" in sample.columns and not keys.get("mode"):
            keys["mode"] = "scalar"  # an observatory that leaves F unrecorded
    if keys["kind"] == "scalar" and "f" not in filled and set(TRIAXIAL) <= filled:
        keys |= {"kind": "triaxial", "mode": keys.get("mode") or "scalar"}

    needed = _columns_of(keys["kind"], keys)
    if _array_size(filled) >= _FEWEST_IN_ARRAY and needed == TENSOR and not filled & set(TENSOR):
        raise InputError("an array needs --position X Y Z once for each of its sensors, in order")
    if missing := [name for name in needed if name not in sample.columns]:
        found = " ".join(field_columns(sample.columns)) or "no field column"
        raise InputError(
            f"a {keys['kind']} sensor needs the columns {' '.join(needed)}, and {missing[0]} is"
            f" missing; found {found}"
        )
    if keys["kind"] == "gradiometer" and not (keys.get("baseline_m") or keys.get("mode")):
        raise InputError(
            "it has two sensors, f1 and f2, and mode gradient needs --baseline X Y Z, sensor 2"
            " minus sensor 1 in metres; or give --mode scalar"
        )
    if "time" not in sample.columns and not keys.get("rate_hz"):
        raise InputError(
            f"the records carry no time and no moving position, only {_found(sample)}: give --rate,"
            " or name the time with --column time=HEADING"
        )
    if keys.get("speed_mps") is None and not (navigated or _gives_speed(sample, filled)):
        raise InputError(
            "there is no speed column: give --speed, in m/s, or name positions with"
            f" --column lat=HEADING --column lon=HEADING; found {_found(sample)}"
        )
    return keys


def _gives_speed(sample: Samples, filled: set[str]) -> bool:
    """A receiver may get its first fix later, but a grid that shows no motion never will."""
    if "lat" not in sample.columns and "easting" in sample.columns:
        return "speed" in filled
    return "speed" in sample.columns or {"lat", "lon"} <= sample.columns.keys()


def _found(sample: Samples) -> str:
    return " ".join(sample.columns)


def _kinds(columns: set[str], keys: Mapping[str, Any]) -> list[Kind]:
    """Those that the columns can serve, the likeliest first."""
    order: list[Kind] = ["tensor", "scalar", "gradiometer", "triaxial"]
    if keys.get("baseline_m"):
        order.insert(0, "gradiometer")
    kinds = [kind for kind in order if set(_columns_of(kind, keys)) <= columns]
    return ["tensor", *kinds] if _array_size(columns) >= _FEWEST_IN_ARRAY else kinds


def _columns_of(kind: Kind, keys: Mapping[str, Any]) -> tuple[str, ...]:
    return sensor_columns(DetectorSettings.model_construct(**{**keys, "kind": kind}))


def _array_size(columns: set[str]) -> int:
    return sum(name.startswith("bx") and name != "bx" for name in columns)


def _no_sensor(sample: Samples) -> str:
    own = [name for name in field_columns(sample.columns) if not name.startswith(REFERENCE_PREFIX)]
    if not own and set(NAVIGATION) & set(sample.columns):
        return (
            "it holds navigation but no magnetic field; give it to --navigation, "
            "or name its field with --column f=HEADING"
        )
    return (
        f"no kind of sensor has the columns {' '.join(own or sample.columns)}; expected f, "
        f"bx by bz, f1 f2, {' '.join(TENSOR)}, or bx1 by1 bz1 and on for an array"
        " (--column NAME=HEADING)"
    )

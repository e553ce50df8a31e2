"""Marine Magnetics SeaSPY and Explorer: the standard line, the older one without a clock, and the
tables that BOB and SeaLINK export."""

import calendar
import re
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.lines import find, seconds_of_day
from magwatch_adapters.formats.parser import MALFORMED, Record, RefusedError
from magwatch_adapters.samples import Floats

BOB_SIGNATURE = re.compile(rb"\bReading.Date\b", re.IGNORECASE)
SEALINK_SIGNATURE = re.compile(rb"\bField.Mag1\b", re.IGNORECASE)

_STANDARD = re.compile(
    rb"\*(\d\d)\.(\d{3})/(\d\d):(\d\d):(\d\d\.\d+) +F: *(\d{5,6}\.\d{3})( [^*]*)?$"
)
_OLDER = re.compile(rb"\$([ 1]\d{5}\.\d\d) +(\d+) +([-+]?\d+) *$")
_TAGS = {
    "signal": re.compile(rb" S: *(\d+)"),
    "depth": re.compile(rb" D: *([-+]?\d+\.?\d*)m"),
    "altimeter": re.compile(rb" A: *([-+]?\d+\.?\d*)m"),
    "leak": re.compile(rb" L:?(\d)"),
    "quality": re.compile(rb"[ _]Q:(\d\d)"),
}


def read_seaspy(line: bytes) -> Record:
    if older := _OLDER.search(line):
        return {"f": float(older[1]), "signal": float(older[2]), "depth": float(older[3]) / 10}
    year, day, hours, minutes, seconds, field, rest = find(_STANDARD, line).groups(b"")
    if int(day) > 366 or int(hours) > 23:
        raise RefusedError(MALFORMED)
    midnight = calendar.timegm((2000 + int(year), 1, int(day), 0, 0, 0))
    record = {"time": midnight + seconds_of_day(hours, minutes, seconds), "f": float(field)}
    record |= {name: float(tag[1]) for name in _TAGS if (tag := _TAGS[name].search(rest))}
    return record | ({"agl": record["altimeter"]} if "altimeter" in record else {})


class TowfishParser(DelimitedParser):
    """A field or a quality of zero is a failed reading. Of several sensors, the first is
    also ``f``."""

    _ALIASES: ClassVar[Mapping[str, str]] = {
        "quality": "Signal_Quality",
        "signal": "Signal_Strength",
    }

    def _refine(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        if "f1" in columns:
            columns.setdefault("f", columns["f1"].copy())
        if measured := [columns[name] != 0 for name in ("f", "quality") if name in columns]:
            columns["valid"] = np.all(measured, axis=0).astype(float)
        return columns

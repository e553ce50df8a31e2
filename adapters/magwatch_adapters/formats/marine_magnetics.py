"""Marine Magnetics SeaSPY and Explorer: the standard line, and the older one without a clock."""

import calendar
import re

from magwatch_adapters.formats.lines import find, seconds_of_day
from magwatch_adapters.formats.parser import MALFORMED, Record, RefusedError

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
    return record | {name: float(tag[1]) for name in _TAGS if (tag := _TAGS[name].search(rest))}

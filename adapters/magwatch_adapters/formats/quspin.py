"""QuSpin QTFM. Both generations start a reading with ``!``, in different units."""

import math
import re

from magwatch_adapters.formats.lines import find
from magwatch_adapters.formats.parser import Record
from magwatch_adapters.samples import TRIAXIAL

_COUNTS_PER_NT = 6009.342147
_GENERATION_1 = re.compile(rb"!(\d{1,10})(?:@(\d+)(?:\^\d+)?)? *$")
_GENERATION_2 = re.compile(
    rb"!(?P<f>\d{1,6}\.\d+)(?P<flag>[_*])"
    rb"(?:(?P<axis>[XYZ])(?P<component>[-+]?\d{1,6}\.\d+)(?P<component_flag>[=?]))?"
    rb"(?:@\d+)?(?:>(?P<uptime_ms>\d{1,10}))?(?:s(?P<signal>\d+))?(?:v\d+)?"
    rb"(?:[abcijkxyzt] *[-+]?\d+(?:\.\d+)?)* *$"  # the IMU's readings
)


def read_qtfm1(line: bytes) -> Record | None:
    if line.startswith((b"#", b"*")):
        return None
    count, signal = find(_GENERATION_1, line).groups()
    record = {"f": int(count) / _COUNTS_PER_NT}
    if signal:
        record["signal"] = float(signal)
    return record


class Qtfm2Reader:
    """A line has one vector component, so the other two are those of the lines before it."""

    def __init__(self) -> None:
        self._vector = dict.fromkeys(TRIAXIAL, math.nan)

    def __call__(self, line: bytes) -> Record | None:
        if line.startswith(b"#"):
            return None
        items = find(_GENERATION_2, line)
        record = {"f": float(items["f"]), "valid": float(items["flag"] == b"_")}
        if items["axis"]:
            component = float(items["component"]) if items["component_flag"] == b"=" else math.nan
            self._vector["b" + items["axis"].decode().lower()] = component
            record |= self._vector
        if items["uptime_ms"]:
            record["uptime"] = int(items["uptime_ms"]) / 1e3
        if items["signal"]:
            record["signal"] = float(items["signal"])
        return record

"""The text files of a LEMI-424: one line a second, with no header."""

import re
from datetime import UTC, datetime

from magwatch_adapters.formats.lines import LineParser, find
from magwatch_adapters.formats.parser import Record

_NUMBER = rb"[-+]?\d+(?:\.\d+)?"
SIGNATURE = re.compile(
    rb"(?P<time>\d{4}(?: +\d\d){5}) +(?P<bx>%(n)s) +(?P<by>%(n)s) +(?P<bz>%(n)s)"
    rb"(?: +%(n)s){7}"  # two temperatures, four electric channels and the battery
    rb" +(?P<alt>%(n)s) +(?P<lat>%(n)s) +(?P<north>[NS]) +(?P<lon>%(n)s) +(?P<east>[EW])"
    rb" +\d+ +(?P<fix>\d+) +%(n)s" % {b"n": _NUMBER}
)


class Lemi424Parser(LineParser):
    """Gives ``bx by bz``, and the station's position while it has a fix."""

    def __init__(self) -> None:
        super().__init__(_read_line, logged=False)


def _read_line(line: bytes) -> Record:
    cells = find(SIGNATURE, line)
    year, month, day, hour, minute, second = map(int, cells["time"].split())
    record = {"time": datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + second}
    record |= {axis: float(cells[axis]) for axis in ("bx", "by", "bz")}
    if int(cells["fix"]):
        record["lat"] = _degrees(cells["lat"]) * (1 if cells["north"] == b"N" else -1)
        record["lon"] = _degrees(cells["lon"]) * (1 if cells["east"] == b"E" else -1)
        record["alt"] = float(cells["alt"])
    return record


def _degrees(degrees_and_minutes: bytes) -> float:
    degrees, minutes = divmod(float(degrees_and_minutes), 100)
    return degrees + minutes / 60

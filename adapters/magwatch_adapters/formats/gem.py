"""GEM GSM-19 and GSM-90 Overhauser magnetometers, live or as a memory dump."""

import re
from datetime import UTC, datetime

from magwatch_adapters.formats.lines import find, seconds_of_day
from magwatch_adapters.formats.parser import Record

_CLOCK = rb"(?P<hours>\d\d)(?P<minutes>\d\d)(?P<seconds>\d\d(?:\.\d+)?)"
_FIELD = rb"(?P<f>\d{5,6}\.\d\d)"
_BASE = re.compile(
    rb"(?<![\d.])(?:(?P<date>\d\d-\d\d-\d{4}) +)?%b +%b(?: +(?P<quality>\d\d))? *$"
    % (_CLOCK, _FIELD)
)
_WALKING = re.compile(
    rb"(?<![\d.-])(?P<lat>-?\d{2,3}\.\d+) +(?P<lon>-?\d{2,3}\.\d+) +(?P<alt>-?\d+) +%b"
    rb" +\S+ +(?P<quality>\d\d) +\S+ +(?P<satellites>\d+) +%b +\S+ +\S+ *$" % (_FIELD, _CLOCK)
)
_SURVEY_DATE = re.compile(rb"/?ID .*?(\d\d) *([IVX]+) *(\d\d) *$")
_ROMAN_MONTHS = b"I II III IV V VI VII VIII IX X XI XII".split()


class GsmReader:
    """Keeps the date of a dump's header for the record that follows it."""

    def __init__(self) -> None:
        self._survey_day: datetime | None = None

    def __call__(self, line: bytes) -> Record | None:
        if header := _SURVEY_DATE.match(line):
            month = _ROMAN_MONTHS.index(header[2]) + 1
            self._survey_day = datetime(2000 + int(header[3]), month, int(header[1]), tzinfo=UTC)
            return None
        if line.startswith(b"/"):
            return None
        cells = (_BASE.search(line) or find(_WALKING, line)).groupdict()
        time_s = seconds_of_day(cells["hours"], cells["minutes"], cells["seconds"])
        record = {"time_of_day": time_s % 86400, "f": float(cells["f"])}

        day, self._survey_day = self._survey_day, None
        if cells.get("date"):
            day = datetime.strptime(cells["date"].decode(), "%m-%d-%Y").replace(tzinfo=UTC)
        if day:
            record["time"] = day.timestamp() + time_s
        if quality := cells["quality"]:
            record |= {"quality": float(quality), "valid": float(not quality.endswith(b"0"))}
        if int(cells.get("satellites", 0)):
            record |= {name: float(cells[name]) for name in ("lat", "lon", "alt")}
        return record

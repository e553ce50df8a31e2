"""GEM GSM-19 and GSM-90 Overhauser magnetometers, live or as a memory dump."""

import re
from datetime import UTC, datetime

from magwatch_adapters.formats.lines import find, seconds_of_day
from magwatch_adapters.formats.parser import Record

_CLOCK = rb"(?P<hours>\d\d):?(?P<minutes>\d\d):?(?P<seconds>\d\d(?:\.\d+)?)"
_FIELD = rb"(?P<f>\d{5,6}\.\d\d)"
_BASE = re.compile(
    rb"(?<![\d.])(?:(?P<date>\d\d-\d\d-\d{4}) +)?%b +%b(?: +(?P<quality>\d\d))? *$"
    % (_CLOCK, _FIELD)
)
_WALKING = re.compile(
    rb"(?<![\d.-])(?P<lat>-?\d{2,3}\.\d+) +(?P<lon>-?\d{2,3}\.\d+) +(?P<alt>-?\d+) +%b"
    rb" +\S+ +(?P<quality>\d\d) +\S+ +(?P<satellites>\d+) +%b +\S+ +\S+ *$" % (_FIELD, _CLOCK)
)
_SURVEY_DATE = re.compile(rb"/?ID\W.*?(\d\d)\W*([IVX]+)\W*(\d\d)\W*$")
_ZONE = re.compile(rb"/?UTC\W*?([-+])(\d\d?)(?::?(\d\d)|(\.\d+))?\W*$")
_NO_RECORD = re.compile(rb"\s*(?:/|line\b|datum\b|Gem\b)", re.IGNORECASE)
_ROMAN_MONTHS = b"I II III IV V VI VII VIII IX X XI XII".split()


class DumpHeader:
    """The date of a survey and the zone of the instrument's clock, from the lines above it."""

    def __init__(self) -> None:
        self.zone_s = 0.0
        self._day: datetime | None = None

    def read(self, line: bytes) -> bool:
        """Whether the line gave either."""
        if date := _SURVEY_DATE.match(line):
            month, year = _ROMAN_MONTHS.index(date[2]) + 1, int(date[3])
            year += 1900 if year >= 80 else 2000
            self._day, self.zone_s = datetime(year, month, int(date[1]), tzinfo=UTC), 0.0
        elif zone := _ZONE.match(line):
            hours = int(zone[2]) + int(zone[3] or 0) / 60 + float(zone[4] or 0)
            self.zone_s = 3600 * (hours if zone[1] == b"+" else -hours)
        return bool(date or zone)

    def take_midnight_s(self) -> float | None:
        """The start of the survey's day by its clock, for the first record alone: later ones
        may have passed midnight."""
        day, self._day = self._day, None
        return day.timestamp() - self.zone_s if day else None


class GsmReader:
    """Keeps a dump's header for the records that follow it."""

    def __init__(self) -> None:
        self._header = DumpHeader()

    def __call__(self, line: bytes) -> Record | None:
        if self._header.read(line) or _NO_RECORD.match(line):
            return None
        cells = (_BASE.search(line) or find(_WALKING, line)).groupdict()
        time_s = seconds_of_day(cells["hours"], cells["minutes"], cells["seconds"])
        record = {"time_of_day": (time_s - self._header.zone_s) % 86400, "f": float(cells["f"])}

        midnight_s = self._header.take_midnight_s()
        if cells.get("date"):
            day = datetime.strptime(cells["date"].decode(), "%m-%d-%Y").replace(tzinfo=UTC)
            midnight_s = day.timestamp() - self._header.zone_s
        if midnight_s is not None:
            record["time"] = midnight_s + time_s
        if quality := cells["quality"]:
            record |= {"quality": float(quality), "valid": float(not quality.endswith(b"0"))}
        if int(cells.get("satellites", 0)):
            record |= {name: float(cells[name]) for name in ("lat", "lon", "alt")}
        return record

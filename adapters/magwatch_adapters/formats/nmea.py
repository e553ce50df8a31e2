"""NMEA 0183 navigation: GGA, GLL, RMC, VTG, HDT, ZDA and PASHR, from any talker."""

import calendar
import math
import operator
import re
from datetime import date
from functools import reduce
from typing import Any

from pynmeagps import NMEAReader

from magwatch_adapters.formats.lines import find
from magwatch_adapters.formats.parser import CHECKSUM, MALFORMED, Record, RefusedError
from magwatch_adapters.formats.talkers import Talkers

NO_FIX = "no_fix"
_HEADER = rb"(?:[A-Z]{4,6}|P[A-Z]{3}[A-Z\d]{0,20}|[A-Z]\d[A-Z]{3})(?=[,*])"
SENTENCE_START = rb"[$!](?!VN)%b" % _HEADER
"""Of approved, proprietary and encapsulated (AIS) sentences."""
TAG_BLOCK = rb"\\[^\\]{1,80}\\"

_SENTENCE = re.compile(rb"[$!]((%b)[^$*]*)(?:\*([\dA-Fa-f]{2}))? *$" % _HEADER)
_WANTED = re.compile(rb"[A-OQ-Z][A-Z](GGA|GLL|RMC|VTG|HDT|ZDA),|PASHR,[\d,]")
_MPS_PER_KNOT = 1852 / 3600
_DAY_S = 86400
_MOST_HEADERS = 256

Fields = dict[str, Any]


def xor_checksum(body: bytes) -> int:
    return reduce(operator.xor, body, 0)


class NmeaReader:
    """One record a sentence. A sentence without a time takes that of the one before it."""

    def __init__(
        self, pashr_signs: tuple[int, int] | None = None, talker: str | None = None
    ) -> None:
        self._pashr_signs = pashr_signs
        self._talkers = Talkers(talker)
        self._checksummed: set[bytes] = set()
        self._clock: Record = {}

    @property
    def senders(self) -> str | None:
        return str(self._talkers) or None

    def __call__(self, line: bytes) -> Record | None:
        body, header, check = find(_SENTENCE, line).groups()
        # A receiver may never send checksums, but one that does has had this sentence cut short.
        if int(check, 16) != xor_checksum(body) if check else header in self._checksummed:
            raise RefusedError(CHECKSUM)
        if not _WANTED.match(body):
            return None
        if check and len(self._checksummed) < _MOST_HEADERS:
            self._checksummed.add(header)

        talker, kind, fields = header[:2], header[2:], _fields(body)
        try:
            said = self._quantities(kind, fields)
        except RefusedError as refusal:
            if refusal.args[0] == NO_FIX and self._talkers.is_rival("position", talker):
                return None
            raise
        time_s = _time_of_day(fields)
        if header == b"PASHR":  # It names no talker, and mostly comes from the receiver itself.
            taken = [name for name in said if name != "heading" or not self._talkers.has_gyro]
        else:
            taken = [name for name in said if self._talkers.accepts(name, talker, time_s)]
        if not math.isnan(time_s) and set(taken) - {"date"}:
            self._set_clock(time_s, _day(fields) if "date" in taken else None)
        elif "date" in taken and (day := _day(fields)):
            self._set_date(calendar.timegm(day.timetuple()) + time_s)
        record = {name: value for quantity in taken for name, value in said[quantity].items()}
        return record | self._clock if record else None

    def _quantities(self, kind: bytes, fields: Fields) -> dict[str, Record]:
        if _has_no_fix(fields):
            raise RefusedError(NO_FIX)
        said = {"heading": _numbers(fields, yaw="headingT")}
        if kind in (b"GGA", b"GLL", b"RMC"):
            said["position"] = _numbers(fields, alt="alt") | _position(fields)
        if kind in (b"RMC", b"VTG"):
            said["motion"] = _numbers(fields, course="cog") | _numbers(fields, course="cogt")
            said["motion"] |= _speed(fields)
        if kind == b"SHR":
            said["heading"], said["tilt"] = _numbers(fields, yaw="trueHdg"), self._tilt(fields)
        said = {name: values for name, values in said.items() if values}
        if not math.isnan(_time_of_day(fields)):
            said |= {"time": {}, "date": {}} if _day(fields) else {"time": {}}
        return said

    def _tilt(self, fields: Fields) -> Record:
        if not self._pashr_signs:
            return {}
        signs = dict(zip(("roll", "pitch"), self._pashr_signs, strict=True))
        tilts = _numbers(fields, roll="roll", pitch="pitch")
        return {name: signs[name] * angle for name, angle in tilts.items()}

    def _set_clock(self, time_s: float, day: date | None) -> None:
        if day:
            self._clock = {"time": calendar.timegm(day.timetuple()) + time_s}
        elif "time" in self._clock:
            self._clock = {"time": _on_nearest_day(time_s, self._clock["time"])}
        else:
            self._clock = {"time_of_day": time_s}

    def _set_date(self, near_s: float) -> None:
        """From another talker than the one that gives the time of day."""
        time_s = next(iter(self._clock.values()), near_s)
        self._clock = {"time": _on_nearest_day(time_s, near_s)}


def _on_nearest_day(time_s: float, near_s: float) -> float:
    """The nearest, since a fix from before midnight can follow the new day's date."""
    return round((near_s - time_s) / _DAY_S) * _DAY_S + time_s


def _time_of_day(fields: Fields) -> float:
    clock = fields.get("time") or fields.get("utctime")
    if not clock:
        return math.nan
    return float(3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6)


def _day(fields: Fields) -> date | None:
    if fields.get("year") and fields.get("month") and fields.get("day"):
        return date(fields["year"], fields["month"], fields["day"])
    return fields.get("date") or None


def _fields(body: bytes) -> Fields:
    try:
        return dict(vars(NMEAReader.parse(b"$%b*00" % body, validate=0)))
    except Exception:  # The library raises built-in errors of several kinds besides its own.
        raise RefusedError(MALFORMED) from None


def _has_no_fix(fields: Fields) -> bool:
    """A receiver's own dead reckoning is no fix either."""
    reckoned = fields.get("quality") in (0, 6) or fields.get("posMode") in ("N", "E")
    return reckoned or fields.get("status") == "V"


def _numbers(fields: Fields, **keys: str) -> Record:
    """Those of the named fields that are filled in."""
    values = {name: fields.get(key) for name, key in keys.items()}
    return {
        name: float(value)
        for name, value in values.items()
        if isinstance(value, int | float) and math.isfinite(value)
    }


def _position(fields: Fields) -> Record:
    position = _numbers(fields, lat="lat", lon="lon")
    if not any(position.values()):
        raise RefusedError(NO_FIX)
    if (
        len(position) < 2
        or fields.get("NS") not in ("N", "S")
        or fields.get("EW") not in ("E", "W")
    ):
        raise RefusedError(MALFORMED)
    return position


def _speed(fields: Fields) -> Record:
    for key, mps_per_unit in (("spd", _MPS_PER_KNOT), ("sogn", _MPS_PER_KNOT), ("sogk", 1 / 3.6)):
        if speed := _numbers(fields, speed=key):
            return {"speed": speed["speed"] * mps_per_unit}
    return {}

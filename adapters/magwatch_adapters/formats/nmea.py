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

NO_FIX = "no_fix"
SENTENCE_START = rb"\$(?!VN)[A-Z]{4,6},"

_SENTENCE = re.compile(rb"\$(([A-Z]{4,6}),[^$*]*)(?:\*([\dA-Fa-f]{2}))? *$")
_WANTED = re.compile(rb"[A-OQ-Z][A-Z](GGA|GLL|RMC|VTG|HDT|ZDA),|PASHR,[\d,]")
_MPS_PER_KNOT = 1852 / 3600
_DAY_S = 86400
_MOST_HEADERS = 256

Fields = dict[str, Any]


def xor_checksum(body: bytes) -> int:
    return reduce(operator.xor, body, 0)


class NmeaReader:
    """One record a sentence. A sentence without a time takes that of the one before it."""

    def __init__(self, pashr_signs: tuple[int, int] | None = None) -> None:
        self._pashr_signs = pashr_signs
        self._checksummed: set[bytes] = set()
        self._clock: Record = {}

    def __call__(self, line: bytes) -> Record | None:
        body, header, check = find(_SENTENCE, line).groups()
        # A receiver may never send checksums, but one that does has had this sentence cut short.
        if int(check, 16) != xor_checksum(body) if check else header in self._checksummed:
            raise RefusedError(CHECKSUM)
        if not _WANTED.match(body):
            return None
        if check and len(self._checksummed) < _MOST_HEADERS:
            self._checksummed.add(header)

        kind, fields = header[2:], _fields(body)
        if _has_no_fix(fields):
            raise RefusedError(NO_FIX)
        self._set_clock(fields)
        record = _numbers(fields, course="cog", alt="alt", yaw="headingT")
        if kind in (b"GGA", b"GLL", b"RMC"):
            record |= _position(fields)
        if kind in (b"RMC", b"VTG"):
            record |= _numbers(fields, course="cogt") | _speed(fields)
        if header == b"PASHR":
            record |= self._attitude(fields)
        return record | self._clock if record else None

    def _attitude(self, fields: Fields) -> Record:
        record = _numbers(fields, yaw="trueHdg")
        if self._pashr_signs:
            signs = dict(zip(("roll", "pitch"), self._pashr_signs, strict=True))
            tilts = _numbers(fields, roll="roll", pitch="pitch")
            record |= {name: signs[name] * angle for name, angle in tilts.items()}
        return record

    def _set_clock(self, fields: Fields) -> None:
        clock = fields.get("time") or fields.get("utctime")
        if not clock:
            return
        time_s = 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6
        day = fields.get("date")
        if fields.get("year") and fields.get("month") and fields.get("day"):
            day = date(fields["year"], fields["month"], fields["day"])
        if day:
            self._clock = {"time": calendar.timegm(day.timetuple()) + time_s}
        elif "time" in self._clock:
            # The nearest day, since a fix from before midnight can follow the new day's date.
            days = round((self._clock["time"] - time_s) / _DAY_S)
            self._clock = {"time": days * _DAY_S + time_s}
        else:
            self._clock = {"time_of_day": time_s}


def _fields(body: bytes) -> Fields:
    try:
        return dict(vars(NMEAReader.parse(b"$%b*00" % body, validate=0)))
    except Exception:  # The library raises built-in errors of several kinds besides its own.
        raise RefusedError(MALFORMED) from None


def _has_no_fix(fields: Fields) -> bool:
    return fields.get("quality") == 0 or fields.get("status") == "V" or fields.get("posMode") == "N"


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

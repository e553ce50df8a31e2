"""One heading of a table, taken apart into its name and its unit."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from magwatch_adapters.formats.timestamps import DateOrder, TimeUnit
from magwatch_adapters.units import NANOTESLA_PER, is_field

_FIELD_SPELLINGS = {
    "nT": "nt nanotesla nanoteslas gamma gammas γ",
    "uT": "ut μt æt microtesla",  # the DOS code pages put µ where Windows-1252 has æ
    "pT": "pt picotesla",
    "mT": "mt millitesla",
    "T": "t tesla",
    "gauss": "g gauss",
    "mgauss": "mg mgauss milligauss",
}
FIELD_UNITS = {
    spelling + per_length: NANOTESLA_PER[unit]
    for unit, spellings in _FIELD_SPELLINGS.items()
    for spelling in spellings.split()
    for per_length in ("", "/m")
}
SPEED_UNITS = {
    **dict.fromkeys(("m/s", "mps"), 1.0),
    **dict.fromkeys(("kn", "kt", "kts", "knots"), 1852 / 3600),
    **dict.fromkeys(("km/h", "kmh", "kph"), 1 / 3.6),
    "mph": 0.44704,
}
LENGTH_UNITS = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    **{"km": 1e3, "cm": 1e-2, "mm": 1e-3},
}
ANGLE_UNITS = {
    **dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0),
    **dict.fromkeys(("rad", "radians"), math.degrees(1)),
}
TIME_UNITS: dict[str, TimeUnit] = {
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nanoseconds"), "ns"),
    **dict.fromkeys(("min", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hours"), "h"),
    **dict.fromkeys(("hhmmss", "hhmmss.s", "hhmmss.ss", "hhmmss.sss"), "hhmmss"),
    "days": "excel",
}
UNITS = {*FIELD_UNITS, *SPEED_UNITS, *LENGTH_UNITS, *ANGLE_UNITS, *TIME_UNITS}

_LETTERS = {"t", "g"}
"""Units only where they stand alone in brackets: in B_t and mag_g they are subscripts."""
_LENGTHS = ("alt", "agl", "easting", "northing", "distance")
_BRACKETS = re.compile(r"[(\[{<]\s*(?:in\s+)?(.*?)\s*[)\]}>]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:\s+in\s+|[\s_/,.]+)([^\s_/,.]+(?:/[msh])?)[\s_.]*")
_MANGLED_RATIO = re.compile(r"(?<=[\s_.])(m(?=[_.]s)|km(?=[_.]h)|[np]t(?=[_.]m))[_.](\w)[_.]*$")
_CLOCK_PATTERN = re.compile(r"hh?[\W_]mm[\W_]ss(?:[\W_][sf]+)?")
_DATE_PATTERN = re.compile(r"(?<![a-z])(dd|mm|y{2,4})[\W_]?(dd|mm)[\W_]?(dd|y{2,4})(?![a-z])")
_DATE_ORDERS: dict[str, DateOrder] = {"dmy": "dmy", "mdy": "mdy", "ymd": "ymd"}


@dataclass(frozen=True)
class Heading:
    """``name`` and ``unit`` are in lower case; ``remark`` is whatever stood in brackets."""

    text: str
    name: str
    unit: str = ""
    remark: str = ""
    date_order: DateOrder | None = None

    @classmethod
    def of(cls, text: str) -> Self:
        """Reads ``Bx [µT]`` and ``bx_uT``, and ``Speed__km_h_`` as R or MATLAB leave it."""
        name = fold(text).replace("â", "")  # UTF-8 read as Windows-1252 puts Â before µ and °
        name, order = re.sub(r"\bn t\b", "nt", name), None
        if pattern := _DATE_PATTERN.search(name):
            order = _DATE_ORDERS.get("".join(part[0] for part in pattern.groups()))
            name = name.replace(pattern[0], "" if re.search("date|time", name) else " date ")
        if _CLOCK_PATTERN.search(name):
            rest = _CLOCK_PATTERN.sub("", name)
            name = rest if bare(rest) else "time"
        name = _MANGLED_RATIO.sub(r"\1/\2", name)
        unit = remark = ""
        if (brackets := _BRACKETS.search(name)) and bare(rest := _BRACKETS.sub(" ", name)):
            name, remark = rest, brackets[1]
            first = remark.partition(" ")[0]
            unit = first if first in UNITS - _LETTERS else remark
        elif (parts := _TRAILING_UNIT.fullmatch(name)) and parts[2] in UNITS - _LETTERS:
            name, unit = parts[1], parts[2]
        return cls(text.strip(), name.strip(), unit, remark, order)

    def answers_to(self, wanted: str) -> bool:
        """Whether a user's spelling means this heading, with its unit or without."""
        return bare(fold(wanted)) in (bare(self.name), bare(fold(self.text)))


def unit_factors(column: str) -> Mapping[str, float]:
    """The units that one of our columns may come in, and what turns each into ours."""
    if is_field(column):
        return FIELD_UNITS
    if column in _LENGTHS:
        return LENGTH_UNITS
    return SPEED_UNITS if column == "speed" else ANGLE_UNITS


def fold(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def bare(name: str) -> str:
    return re.sub(r"[\W_]+", "", name)

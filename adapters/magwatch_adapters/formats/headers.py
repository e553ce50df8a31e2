"""What a table's header means: which cell holds which of our columns, and in what unit."""

import csv
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from magwatch_adapters.formats.timestamps import TimeUnit
from magwatch_adapters.samples import NAVIGATION, TRIAXIAL
from magwatch_adapters.units import NANOTESLA_PER, is_field

DELIMITERS = (";", "\t", "|", ",", " ")
"""In the order in which they are tried. A space stands for any run of white space."""

# Names as they stand once case, punctuation and units are gone; the earlier is preferred.
_ALIASES = {
    "time": "time timestamp datetime utc timeutc utctime datetimeutc timestamputc unixtime epoch"
    " epochtime isotime gpstime ts t seconds hhmmss hhmmsss",
    "date": "date dateutc utcdate gpsdate",
    "f": "f tmi totalfield tmf ftotal btotal btot magtotal magneticfield mag field rawmag magraw b",
    "lat": "lat latitude gpslat",
    "lon": "lon longitude long lng gpslon",
    "alt": "alt altitude gpsalt",
    "speed": "speed sog speedoverground groundspeed",
    "course": "course cog courseoverground",
    "roll": "roll",
    "pitch": "pitch",
    "yaw": "yaw heading",
    "valid": "valid",
}
_NAMES = {
    alias: (name, rank)
    for name, aliases in _ALIASES.items()
    for rank, alias in enumerate(aliases.split())
}
_NUMBERED_TOTAL = re.compile(r"(?:mag|tmi|field)(\d+)")
_COMPONENT = re.compile(r"(?:b|m|mag|field)(\d*)([xyz])(\d*)")

_FIELD_SPELLINGS = {
    "nT": "nt nanotesla gamma gammas γ",
    "uT": "ut μt æt microtesla",  # the DOS code pages put µ where Windows-1252 has æ
    "pT": "pt picotesla",
    "mT": "mt millitesla",
    "T": "t tesla",
    "gauss": "g gauss",
    "mgauss": "mg mgauss milligauss",
}
_FIELD_UNITS = {
    spelling + per_length: NANOTESLA_PER[unit]
    for unit, spellings in _FIELD_SPELLINGS.items()
    for spelling in spellings.split()
    for per_length in ("", "/m")
}
_SPEED_UNITS = {
    **dict.fromkeys(("m/s", "mps"), 1.0),
    **dict.fromkeys(("kn", "kt", "kts", "knots"), 1852 / 3600),
    **dict.fromkeys(("km/h", "kmh", "kph"), 1 / 3.6),
    "mph": 0.44704,
}
_LENGTH_UNITS = {"m": 1.0, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_ANGLE_UNITS = {"deg": 1.0, "degrees": 1.0, "rad": math.degrees(1), "radians": math.degrees(1)}
_TIME_UNITS: dict[str, TimeUnit] = {
    **dict.fromkeys(("s", "sec", "seconds"), "s"),
    **dict.fromkeys(("ms", "msec", "millis", "milliseconds"), "ms"),
    **dict.fromkeys(("us", "μs", "usec", "micros", "microseconds"), "us"),
    **dict.fromkeys(("ns", "nanoseconds"), "ns"),
    **dict.fromkeys(("min", "minutes"), "min"),
    **dict.fromkeys(("h", "hr", "hours"), "h"),
    **dict.fromkeys(("hhmmss", "hhmmss.s", "hhmmss.ss", "hhmmss.sss"), "hhmmss"),
}
_UNITS = {*_FIELD_UNITS, *_SPEED_UNITS, *_LENGTH_UNITS, *_ANGLE_UNITS, *_TIME_UNITS}
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[{<]\s*(?:in\s+)?(.*?)\s*[)\]}>]")
_TRAILING_UNIT = re.compile(r"(.+?)(?:\s+in\s+|[\s_/,]+)([^\s_/,]+(?:/[msh])?)")


class AmbiguousHeaderError(ValueError):
    """Two cells have an equal claim to one column."""


@dataclass(frozen=True)
class Layout:
    """Where a table keeps our columns."""

    delimiter: str
    places: Mapping[str, int]
    """Our name for a column, and its cell counted from 0."""
    units: Mapping[str, str] = field(default_factory=dict)
    """As the header writes them, in lower case."""
    width: int | None = None
    """The number of cells that the header names."""

    @property
    def time_unit(self) -> TimeUnit | None:
        """Of a time column that holds plain numbers."""
        return _TIME_UNITS.get(self.units.get("time", ""))

    def factor(self, name: str) -> float:
        """What turns a column's unit into ours."""
        if is_field(name):
            factors = _FIELD_UNITS
        else:
            factors = {"speed": _SPEED_UNITS, "alt": _LENGTH_UNITS}.get(name, _ANGLE_UNITS)
        return factors.get(self.units.get(name, ""), 1.0)

    def with_units_row(self, line: str) -> Self | None:
        """This layout with the units of a second header row, if ``line`` is one."""
        cells = [_fold(cell).strip("()[]") for cell in split_cells(line, self.delimiter)]
        units = {name: cells[at] for name, at in self.places.items() if at < len(cells)}
        known = {name: unit for name, unit in units.items() if unit in _UNITS}
        return replace(self, units={**self.units, **known}) if known else None


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def read_header(
    line: str, delimiter: str, wanted: Mapping[str, str | int], aliases: Mapping[str, str]
) -> Layout | None:
    """The layout that ``line`` announces, if it is a header with something to read under it.

    ``wanted`` is the user's column map, all of which must be found. ``aliases`` gives our names
    for a maker's headings, where the table has them, and overrules the common ones.
    """
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[])", "", line)
    cells = [_fold(cell) for cell in split_cells(line, delimiter)]
    while cells and not cells[-1]:
        cells.pop()
    headings = [_name_and_unit(cell) for cell in cells]

    chosen = {name: _find(heading, cells, headings) for name, heading in wanted.items()}
    if None in chosen.values():
        return None
    chosen = {name: _find(heading, cells, headings) for name, heading in aliases.items()} | chosen
    places = {name: at for name, at in chosen.items() if at is not None}
    places |= _recognise(headings, places)
    if "date" in places and "time" not in places:
        places["time"] = places.pop("date")
    if not any(is_field(name) or name in NAVIGATION for name in places):
        return None

    units = {name: headings[at][1] for name, at in places.items() if headings[at][1]}
    if "time" in places and cells[places["time"]] in _TIME_UNITS:
        units["time"] = cells[places["time"]]
    return Layout(delimiter, places, units, len(cells))


def _recognise(headings: Sequence[tuple[str, str]], taken: Mapping[str, int]) -> dict[str, int]:
    """The best cell for each column that is not yet taken."""
    claims: dict[str, list[tuple[int, int]]] = {}
    for at, (heading, unit) in enumerate(headings):
        claim = None if at in taken.values() else _claim(heading)
        if claim and claim[0] not in taken and _suits(claim[0], heading, unit):
            claims.setdefault(claim[0], []).append((claim[1], at))
    places = {}
    for name, rivals in claims.items():
        (rank, at), *others = sorted(rivals)
        if others and others[0][0] == rank and is_field(name):
            raise AmbiguousHeaderError(
                f"cells {at + 1} and {others[0][1] + 1} could both be {name}"
            )
        places[name] = at

    # Beside a field column, or in metres, x, y and z are coordinates.
    axes = {f"b{name}": at for at, (name, unit) in enumerate(headings) if unit not in _LENGTH_UNITS}
    if set(TRIAXIAL) <= set(axes) and not any(map(is_field, [*places, *taken])):
        places |= {name: axes[name] for name in TRIAXIAL}
    return places


def _claim(heading: str) -> tuple[str, int] | None:
    """Our column for a heading, and how far down the list of its names the heading stands."""
    prefix = "ref_" if heading.startswith("ref") else ""
    heading = heading.removeprefix("ref")
    if is_field(heading):
        return prefix + heading, 0
    if total := _NUMBERED_TOTAL.fullmatch(heading):
        return f"{prefix}f{total[1]}", 1
    if component := _COMPONENT.fullmatch(heading):
        return f"{prefix}b{component[2]}{component[1]}{component[3]}", 1
    return None if prefix else _NAMES.get(heading)


def _suits(name: str, heading: str, unit: str) -> bool:
    """T (°C) is no time, and f_min no field."""
    if heading == "t":
        return unit in ("", "utc") or unit in _TIME_UNITS
    return not is_field(name) or unit in _FIELD_UNITS or unit not in _UNITS


def _find(
    heading: str | int, cells: Sequence[str], headings: Sequence[tuple[str, str]]
) -> int | None:
    if isinstance(heading, int):
        return heading - 1 if heading <= len(cells) else None
    if _fold(heading) in cells:
        return cells.index(_fold(heading))
    bare = _bare(_fold(heading))
    return next((at for at, (name, _) in enumerate(headings) if name == bare), None)


def _name_and_unit(cell: str) -> tuple[str, str]:
    if (parts := _BRACKETED_UNIT.fullmatch(cell)) and parts[1]:
        return _bare(parts[1]), parts[2]
    # In B_t and mag_g, a lone letter is more often a subscript than tesla or gauss.
    if (parts := _TRAILING_UNIT.fullmatch(cell)) and parts[2] in _UNITS - {"t", "g"}:
        return _bare(parts[1]), parts[2]
    return _bare(cell), ""


def _fold(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().strip()


def _bare(name: str) -> str:
    return re.sub(r"[\W_]+", "", name)

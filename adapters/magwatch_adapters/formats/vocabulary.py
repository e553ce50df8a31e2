"""Which of our columns a heading could mean, judged by its words."""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from magwatch_adapters.formats.headings import (
    ANGLE_UNITS,
    FIELD_UNITS,
    TIME_UNITS,
    UNITS,
    Heading,
    bare,
    unit_factors,
)
from magwatch_adapters.units import is_field


class Claim(NamedTuple):
    """Of two claims to one column, the one that sorts first is the better."""

    column: str
    unsure: bool
    """The heading has words that we do not know, or too few that we do."""
    rank: float


class _Rule(NamedTuple):
    """A heading needs one of ``names``, of which the earlier is preferred. Its other words must be
    among those that make it ``better``, ``same`` or ``worse``, or be unknown to every rule and
    stand beside one of the ``telling`` names."""

    column: str
    names: str
    better: str = ""
    same: str = ""
    worse: str = ""
    telling: str = ""


_SENSOR = "mag sensor fish towfish bird corrected corr shift layback final"
_CARRIER = "gps gnss ship boat vessel antenna raw"
_GRID = "utm mga grid map proj projected local pos position coord coordinate"
_DEGREES = "decimal dec dd deg degrees dms dm ddm ddmm dddmm pos position"
_CLOCK = {"better": "utc gmt", "same": "reading sample mag iso", "worse": "gps gnss local system"}
_RULES = (
    _Rule("date", "date fecha", **_CLOCK | {"same": _CLOCK["same"] + " flight survey"}),
    _Rule(
        "time",
        "time timestamp datetime utc unixtime epoch isotime ts t seconds hhmmss hhmmsss hhmmssss"
        " zeit hora heure",
        **_CLOCK | {"same": _CLOCK["same"] + " date unix stamp of day"},
    ),
    _Rule(
        "f",
        "f tmi tmf field magnetic magnetics mag magn ftotal btotal btot magnetometer b nt gamma"
        " gammas anomaly anom rmi reading rdg total",
        better="final levelled leveled level lev lvl mlev compensated comp cmp corrected corr cor c"
        " bottom",
        same="tot intensity scalar value data sensor strength top edit edited",
        worse="raw uncompensated uncomp uncmp uncorrected uc filtered filt residual res igrf"
        " diurnal",
        telling="tmi",
    ),
    _Rule(
        "lat", "lat latitude latitud", _SENSOR, f"{_DEGREES} n s north south", _CARRIER,
        "lat latitude",
    ),
    _Rule(
        "lon", "lon longitude long lng longitud", _SENSOR, f"{_DEGREES} e w east west", _CARRIER,
        "lon longitude",
    ),
    _Rule("easting", "easting eastings east", _SENSOR, f"{_GRID} x", _CARRIER, "easting"),
    _Rule("northing", "northing northings north", _SENSOR, f"{_GRID} y", _CARRIER, "northing"),
    _Rule("easting", "x e", "", _GRID, _CARRIER),
    _Rule("northing", "y n", "", _GRID, _CARRIER),
    _Rule("zone", "zone", _SENSOR, f"{_GRID} number no", _CARRIER),
    _Rule(
        "agl",
        "agl radalt ralt radar altimeter laser lidar rangefinder clearance ground seabed seafloor",
        _SENSOR,
        "alt altitude height ht above level terrain",
        "raw",
    ),
    _Rule(
        "alt",
        "alt altitude height ht elevation elev",
        same=f"{_SENSOR} gps gnss msl amsl asl orthometric ortho ell ellipsoid ellipsoidal",
    ),
    _Rule("depth", "depth", same=_SENSOR),
    _Rule("speed", "speed sog", same="over ground", worse=_CARRIER),
    _Rule("course", "course cog", same="over ground true", worse=_CARRIER),
    _Rule("roll", "roll"),
    _Rule("pitch", "pitch"),
    _Rule("yaw", "yaw heading", same="true"),
    _Rule(
        "line",
        "line profile transect traverse",
        same="flight flt survey name number num no id and segment",
    ),
    _Rule("distance", "distance dist chainage", same="along track line profile"),
    _Rule("valid", "valid"),
)  # fmt: skip
_OTHER_THINGS = (
    "base ref reference target home wp waypoint start end min max error err std sd sigma accuracy"
    " acc rms noise change offset diff delta velocity vel rate gradient grad lock signal quality"
    " status flag dir direction hem hemi hemisphere ns ew up down vertical horizontal z h d"
)
_WORDS = {word for rule in _RULES for part in rule[1:] for word in part.split()}
_WORDS.update(_OTHER_THINGS.split())
_LONGEST_FIRST = sorted((word for word in _WORDS if len(word) > 1), key=lambda word: -len(word))
_LONGEST_NAME = 80
_VAGUE_ALONE = ({"reading"}, {"rdg"}, {"total"}, {"anomaly"}, {"anom"})
_TELLING_REMARKS = {"agl", "ground", "seabed", "local", "raw", "corrected", "compensated", "msl"}

_DATUM_OR_MODEL = re.compile(
    r"(?:wgs|gda|agd|nad|etrs|osgb|epsg)[\W_]?\d+|\bg-?8\d\d|(?<=utm|mga)[\W_]?\d\d?[ns]?(?![a-z])"
)
_COMPONENT = re.compile(r"(?:b|m|mag|field)(\d*)([xyz])(\d*)")
_PLACE = re.compile(
    r"lat(?![efic])|latit|lon|east|north|utm|zone|coord|position|layback|alt|height|elev|depth"
    r"|^geom|^wkt$"
)


@lru_cache(maxsize=1024)
def claim(heading: Heading) -> Claim | None:
    """Our column for a heading, if it can be one."""
    if len(heading.name) > _LONGEST_NAME or re.search(r"[,;|\t]", heading.name):
        return None  # more than one heading, cut at the wrong delimiter
    found = _field_by_symbol(bare(heading.name)) or _by_words(heading)
    return found if found and _suits(found.column, heading) else None


def words(heading: Heading) -> list[str]:
    """Its words and numbers, with those that were run together, as in ``RAWMAG``, taken apart."""
    if bare(heading.name) in _WORDS:
        return [bare(heading.name)]
    name = _DATUM_OR_MODEL.sub(" ", re.sub(r"rad[\W_]alt", "radalt", heading.name))
    tokens = re.findall(r"[^\W\d_]+|\d+", name)
    return [word for token in tokens for word in _split(token) or [token]]


def bears_on_position(heading: Heading) -> bool:
    said = {word for word in words(heading) if not word.isdigit()}
    is_axis = said <= _WORDS and not said.isdisjoint("xy")
    return is_axis or _PLACE.search(bare(heading.name)) is not None


def _field_by_symbol(name: str) -> Claim | None:
    prefix = "ref_" if name.startswith("ref") else ""
    name = name.removeprefix("ref")
    if is_field(name):
        return Claim(prefix + name, False, -100)
    if prefix and (total := re.fullmatch(r"(?:mag|tmi|field)(\d+)", name)):
        return Claim(f"{prefix}f{total[1]}", False, 0)
    if component := _COMPONENT.fullmatch(name):
        return Claim(f"{prefix}b{component[2]}{component[1]}{component[3]}", False, 0)
    return None


def _by_words(heading: Heading) -> Claim | None:
    numbers = [word for word in words(heading) if word.isdigit()]
    named = {word for word in words(heading) if not word.isdigit()}
    remarked = _TELLING_REMARKS.intersection(heading.remark.split())
    in_field_unit = heading.unit in FIELD_UNITS and "/" not in heading.unit
    for rule in _RULES:
        said = named | (remarked & _allowed(rule))
        if said == {rule.column} and not numbers:
            return Claim(rule.column, False, -100)
        rank = _rank(rule, said)
        if rank is None:
            continue
        unknown = bool(said - _WORDS)
        if rule.column != "f":
            return Claim(rule.column, unknown, rank)
        number = numbers[0] if len(numbers) == 1 and len(numbers[0]) < 3 and not unknown else ""
        return Claim(f"f{number}", unknown or said in _VAGUE_ALONE, rank)
    field = next(rule for rule in _RULES if rule.column == "f")
    if in_field_unit and named & _WORDS <= _allowed(field):
        return Claim("f", True, 10 + _weight(field, named))
    return None


def _rank(rule: _Rule, said: set[str]) -> float | None:
    names = rule.names.split()
    place = next((at for at, name in enumerate(names) if name in said), None)
    strange = said - _allowed(rule)
    if place is None or strange & _WORDS or (strange and said.isdisjoint(rule.telling.split())):
        return None
    if rule.column == "agl" and said <= {"ground", "seabed", "seafloor", "height", "level"}:
        return None  # the height of the ground, not above it
    return _weight(rule, said) + place / 100


def _allowed(rule: _Rule) -> set[str]:
    return {*f"{rule.names} {rule.better} {rule.same} {rule.worse}".split()}


def _weight(rule: _Rule, said: Collection[str]) -> float:
    """Among the better words, too, the earlier is preferred."""
    better = next((at for at, word in enumerate(rule.better.split()) if word in said), None)
    worse = sum(word in said for word in rule.worse.split())
    return 3 * worse + (0 if better is None else better / 20 - 2)


def _split(token: str) -> list[str] | None:
    """Known words that spell a token. Only the last may be a letter, as in ``utmE``."""
    if token in _WORDS:
        return [token]
    for word in _LONGEST_FIRST:
        if token.startswith(word) and (rest := _split(token.removeprefix(word))):
            return [word, *rest]
    return None


def _suits(column: str, heading: Heading) -> bool:
    """T (°C) is no time, f_min no field, and North (nT) no northing."""
    unit = heading.unit
    if bare(heading.name) == "t":
        return unit in ("", "utc") or unit in TIME_UNITS
    if unit not in UNITS:
        return True
    if column in ("lat", "lon"):
        return unit in ANGLE_UNITS or unit == "s"  # south
    strict = is_field(column) or column in ("easting", "northing", "agl", "distance")
    return not strict or unit in unit_factors(column)

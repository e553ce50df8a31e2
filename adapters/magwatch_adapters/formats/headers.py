"""What a table's header means: which cell holds which of our columns, and in what unit."""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from magwatch_adapters.formats.headings import (
    LENGTH_UNITS,
    TIME_UNITS,
    UNITS,
    Heading,
    bare,
    fold,
    unit_factors,
)
from magwatch_adapters.formats.timestamps import CALENDAR, DateOrder, TimeUnit
from magwatch_adapters.formats.vocabulary import Claim, bears_on_position, claim, words
from magwatch_adapters.samples import NAVIGATION_AND_AGL, TRIAXIAL
from magwatch_adapters.units import is_field

DELIMITERS = (";", "\t", "|", ",", " ")
"""In the order in which they are tried. A space stands for any run of white space."""
GRID = ("easting", "northing")

_LONE_MARK = re.compile(r"^\s*[^\w\s\"(\[]+\s")
_HEMISPHERE = re.compile(r"(?:\w*(?:dir|direction|hem|hemi|hemisphere|ns|ew|ref))?")
_LETTERS = {"lat": "ns", "lon": "ew"}
_PARTS = {
    "minutes": re.compile(r"(?:lat|latitude|lon|long|longitude)(?:m|mins?|minutes)|min|minutes"),
    "seconds": re.compile(r"(?:lat|latitude|lon|long|longitude)(?:s|secs?|seconds)|sec|seconds"),
}
_FROM_SEA_LEVEL = {"gps", "gnss", "msl", "amsl", "asl", "elevation", "elev"}


class AmbiguousHeaderError(ValueError):
    """Two cells have an equal claim to one column."""


@dataclass(frozen=True)
class Guidance:
    """What is known of a table apart from its header."""

    wanted: Mapping[str, str | int] = field(default_factory=dict)
    """The user's column map, all of which must be found."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Our names for a maker's headings, where the table has them. They overrule the common ones."""
    shunned: Collection[int] = ()
    """Cells, counted from 0, whose rows have proved to be of no use."""
    prefers_grid: bool = False
    """Eastings and northings are taken even beside latitudes and longitudes."""
    xyz_is_vector: bool = True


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
    headings: Sequence[Heading] = ()
    dispute: str | None = None
    """Why a column cannot be chosen, if one cannot."""

    @property
    def time_unit(self) -> TimeUnit | None:
        """Of a time column that holds plain numbers."""
        return TIME_UNITS.get(self.units.get("time", ""))

    @property
    def date_order(self) -> DateOrder | None:
        """As a heading such as ``Date (dd/mm/yyyy)`` states it."""
        stated = (
            heading.date_order for name in ("date", "time") if (heading := self.heading(name))
        )
        return next(filter(None, stated), None)

    @property
    def unused(self) -> list[Heading]:
        """Those that could have been one of our columns or that bear on position; all the others
        too if there is no field."""
        fieldless = not any(map(is_field, self.places))
        return [
            heading
            for at, heading in enumerate(self.headings)
            if at not in self.places.values()
            and heading.text
            and (fieldless or claim(heading) or bears_on_position(heading))
        ]

    def heading(self, name: str) -> Heading | None:
        return self.headings[self.places[name]] if self.headings and name in self.places else None

    def factor(self, name: str) -> float:
        """What turns a column's unit into ours."""
        return unit_factors(name).get(self.units.get(name, ""), 1.0)

    def with_units_row(self, line: str) -> Self | None:
        """This layout with the units of a second header row, if ``line`` is one."""
        cells = [fold(cell).strip("()[]") for cell in split_cells(line, self.delimiter)]
        units = {name: cells[at] for name, at in self.places.items() if at < len(cells)}
        known = {name: unit for name, unit in units.items() if unit in UNITS}
        return replace(self, units={**self.units, **known}) if known else None


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of a line, without their quotes."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def read_header(line: str, delimiter: str, guidance: Guidance) -> Layout | None:
    """The layout that ``line`` announces, if it is a header with something to read under it."""
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[])", "", _LONE_MARK.sub("", line))
    headings = [Heading.of(cell) for cell in split_cells(line, delimiter)]
    while headings and not headings[-1].text:
        headings.pop()

    chosen = {name: _find(heading, headings) for name, heading in guidance.wanted.items()}
    if None in chosen.values():
        return None
    known = {name: _find(heading, headings) for name, heading in guidance.aliases.items()}
    spoken_for = {None, *chosen.values(), *guidance.shunned}
    chosen = {name: at for name, at in known.items() if at not in spoken_for} | chosen
    given = {name: at for name, at in chosen.items() if at is not None}
    places, dispute = _recognise(headings, given, guidance)
    if "date" in places and "time" not in places:
        places["time"] = places.pop("date")
    mapped = "easting" in places and (guidance.prefers_grid or "zone" in places)
    if not mapped and not any(is_field(name) or name in NAVIGATION_AND_AGL for name in places):
        return None

    units = {name: headings[at].unit for name, at in places.items() if headings[at].unit}
    if "time" in places and (whole := fold(headings[places["time"]].text)) in TIME_UNITS:
        units["time"] = whole
    return Layout(delimiter, places, units, len(headings), headings, dispute)


def _recognise(
    headings: Sequence[Heading], given: Mapping[str, int], guidance: Guidance
) -> tuple[dict[str, int], str | None]:
    """``given``, with the best cell for each other column."""
    free = [at for at in range(len(headings)) if at not in (*given.values(), *guidance.shunned)]
    claims = sorted((found, at) for at in free if (found := claim(headings[at])))
    best: dict[str, tuple[Claim, int]] = {}
    dispute = None
    for found, at in claims:
        first = best.setdefault(found.column, (found, at))[1]
        alike = first != at and bare(headings[first].name) == bare(headings[at].name)
        if alike and is_field(found.column) and found.column not in given and not found.unsure:
            dispute = f"cells {first + 1} and {at + 1} could both be {found.column}"
    places = {name: at for name, (_, at) in best.items()} | dict(given)

    unsure = places.pop("f") if "f" not in given and "f" in best and best["f"][0].unsure else None
    axes = {
        f"b{bare(headings[at].name)}": at for at in free if headings[at].unit not in LENGTH_UNITS
    }
    # Beside a field column, or in metres, x, y and z are coordinates.
    if guidance.xyz_is_vector and set(TRIAXIAL) <= set(axes) and not any(map(is_field, places)):
        places = {name: at for name, at in places.items() if at not in map(axes.get, TRIAXIAL)}
        places |= {name: axes[name] for name in TRIAXIAL}
    if unsure is not None and not any(map(is_field, places)):
        places["f"] = unsure
    _name_lone_sensor(places, headings, given)
    _choose_position(places, headings, given, guidance.prefers_grid)
    _choose_height(places, headings, given)
    _choose_calendar(places, headings, given)
    if "distance" not in given and not places.keys().isdisjoint(("time", "second", "lat", *GRID)):
        places.pop("distance", None)
    return dict(sorted(places.items(), key=lambda place: place[1])), dispute


def _name_lone_sensor(
    places: dict[str, int], headings: Sequence[Heading], given: Collection[str]
) -> None:
    """Software that can log several sensors numbers even a lone one."""
    totals = [name for name in places if re.fullmatch(r"f\d*", name)]
    if len(totals) == 1 and totals[0] not in (*given, bare(headings[places[totals[0]]].name)):
        places["f"] = places.pop(totals[0])


def _choose_position(
    places: dict[str, int], headings: Sequence[Heading], given: Collection[str], prefers_grid: bool
) -> None:
    """Keeps degrees or a grid, whichever is to be used, with the cells that complete it."""
    in_degrees = {"lat", "lon"} <= places.keys()
    asked = not {*GRID}.isdisjoint(given) or (prefers_grid and "lat" not in given)
    on_grid = {*GRID} <= places.keys() and (asked or not in_degrees)
    for name in ("lat", "lon") if on_grid else (*GRID, "zone"):
        places.pop(name, None)
    for name in sorted(places.keys() & ("lat", "lon")):
        for part, at in _parts_of_angle(name, places[name], headings).items():
            if at not in places.values():
                places.setdefault(f"{name}_{part}", at)
    signs = places.keys() & ("lat_sign", "lon_sign")
    if len(signs) == 1 and signs.isdisjoint(given):
        lone = signs.pop()
        if bare(headings[places[lone]].name) in ("dir", "direction"):
            del places[lone]  # the direction of travel


def _parts_of_angle(name: str, at: int, headings: Sequence[Heading]) -> dict[str, int]:
    """The cells of minutes and seconds that follow one of degrees, and that of its hemisphere."""
    texts = [bare(fold(heading.text)) for heading in headings]
    parts = {}
    for part, spelling in _PARTS.items():
        if at + 1 == len(texts) or not spelling.fullmatch(texts[at + 1]):
            break
        parts[part] = at = at + 1
    for other, text in enumerate(texts):
        belongs = other == at + 1 or text.startswith(name)
        if text == _LETTERS[name] or (belongs and _HEMISPHERE.fullmatch(text)):
            parts["sign"] = other
    return parts


def _choose_height(
    places: dict[str, int], headings: Sequence[Heading], given: Collection[str]
) -> None:
    """The altitude of a sensor that has a depth is above the seabed."""
    if "depth" not in places:
        return
    if "depth" not in given:
        del places["depth"]
    if "alt" in places and "alt" not in given and "agl" not in places:
        heading = headings[places["alt"]]
        if heading.text != "alt" and _FROM_SEA_LEVEL.isdisjoint(
            words(heading) + heading.remark.split()
        ):
            places["agl"] = places.pop("alt")


def _choose_calendar(
    places: dict[str, int], headings: Sequence[Heading], given: Collection[str]
) -> None:
    """A stamp may be spread over a cell for each of its parts."""
    names = [bare(heading.name).removesuffix("s") for heading in headings]
    parts = {
        part: names.index(word) for part in CALENDAR for word in (part[:3], part) if word in names
    }
    lone = "time" not in places or places["time"] == parts.get("second")
    if lone and "time" not in given and "date" not in places and len(parts) == len(CALENDAR):
        places.pop("time", None)
        places.update(parts)


def _find(wanted: str | int, headings: Sequence[Heading]) -> int | None:
    if isinstance(wanted, int):
        return wanted - 1 if wanted <= len(headings) else None
    exact = (at for at, heading in enumerate(headings) if fold(heading.text) == fold(wanted))
    loose = (at for at, heading in enumerate(headings) if heading.answers_to(wanted))
    return next(exact, next(loose, None))

"""Latitudes, longitudes and UTM zones as people write them."""

import math
import re
from collections.abc import Callable

import numpy as np

from magwatch_adapters.formats.headings import Heading, fold
from magwatch_adapters.samples import Floats

_SIGNS = {"n": 1.0, "north": 1.0, "e": 1.0, "east": 1.0, "s": -1.0, "south": -1.0}
_SIGNS |= {"w": -1.0, "west": -1.0, "-": -1.0}
_NUMBER = r"\d+(?:[.,]\d+)?"
_SIDE = r"north|south|east|west|[nsew]"
_MARK = r"(?:deg|min|[^\w.,]|[_odmâø])+"  # NFKC makes o of º, and DOS's ° is Windows' ø
_ANGLE = re.compile(
    rf"(?P<before>{_SIDE})?\s*(?P<sign>[-+−])?\s*(?P<degrees>{_NUMBER})"
    rf"(?:{_MARK}(?P<minutes>{_NUMBER})(?:{_MARK}(?P<seconds>{_NUMBER}))?)?"
    rf"(?:[^\w.,)−-]|[_omâø])*(?P<after>{_SIDE}|-)?"
)
_SECONDS_MARK = re.compile(r"(m\s*[\d.,]+)s")
_LONGEST_ANGLE = 40
_ZONE = re.compile(r"(?:utm)?\W*?(?:zone)?\s*(-?\d\d?)(?:\.0)?\s*(north|south|[c-x])?")
_STATED_SIDE = re.compile(
    r"[a-z_ ]*?(?:lat|lon)[a-z]*[\s_.(\[°]+(?:deg[a-z]*[\s_]+)?(?:s|w|south|west)[\W_]*"
)

Notation = Callable[[Floats], Floats]

NORTH, SOUTH, UNSTATED, LETTER_S = 100, 200, 300, 400
"""Added to a zone's number. S is a band of the northern hemisphere, but also stands for south."""


def read_angle(cell: str) -> float:
    """Signed degrees from ``4.2W``, ``N50°06.5'`` or ``-4 12 30``. The digits of ``5006.5N`` are
    left packed, for a `Notation`. Raises `ValueError`."""
    text = _SECONDS_MARK.sub(r"\1 ", fold(cell)).strip()
    parts = _ANGLE.fullmatch(text) if len(text) <= _LONGEST_ANGLE else None
    if parts and not (parts["before"] and parts["after"]):
        written = filter(None, parts.group("degrees", "minutes", "seconds"))
        numbers = [float(number.replace(",", ".")) for number in written]
        if all(map(float.is_integer, numbers[:-1])) and max(numbers[1:], default=0) <= 60:
            side = _SIGNS.get(parts["before"] or parts["after"], 1.0)
            size = sum(number / 60**place for place, number in enumerate(numbers))
            return float(-size if side < 0 or parts["sign"] in ("-", "−") else size)
    raise ValueError(f"{cell.strip()[:_LONGEST_ANGLE]!r} is not an angle")


def read_side(cell: str) -> float:
    """1 for north or east, −1 for south or west, and NaN for anything else."""
    return _SIGNS.get(fold(cell).strip("-"), math.nan)


def states_south_or_west(heading: Heading) -> bool:
    """As ``Longitude (°W)`` does."""
    return _STATED_SIDE.fullmatch(fold(heading.text)) is not None


def read_zone(cell: str) -> float:
    """The number of a UTM zone, plus what it says of the hemisphere. Raises `ValueError`."""
    parts = _ZONE.fullmatch(fold(cell))
    if not parts or not 1 <= abs(number := int(parts[1])) <= 60:
        raise ValueError(f"{cell.strip()[:_LONGEST_ANGLE]!r} is not a UTM zone")
    letter = parts[2] or ""
    if number < 0 or letter == "south" or "c" <= letter < "n":
        return abs(number) + SOUTH
    return number + {"": UNSTATED, "s": LETTER_S}.get(letter, NORTH)


def _decimal(value: Floats) -> Floats:
    return value


def _minutes(value: Floats) -> Floats:
    degrees, minutes = np.divmod(np.abs(value), 100)
    return np.where(minutes <= 60, np.copysign(degrees + minutes / 60, value), np.nan)


def _seconds(value: Floats) -> Floats:
    rest, seconds = np.divmod(np.abs(value), 100)
    return np.where(seconds <= 60, np.copysign(_minutes(rest) + seconds / 3600, value), np.nan)


def _scaled(value: Floats) -> Floats:
    return np.where(value % 1 == 0, value / 1e7, np.nan)


NOTATIONS: dict[str, Notation] = {
    "decimal degrees": _decimal,
    "degrees and minutes (ddmm.mm)": _minutes,
    "degrees, minutes and seconds (ddmmss.s)": _seconds,
    "units of 1e-7 degree": _scaled,
}
_SMALLEST_SCALED = 2e7
"""Smaller whole numbers could be eastings and northings under the wrong heading."""


def find_notation(lat: Floats, lon: Floats) -> tuple[str, int] | None:
    """The first notation in which the earliest fix lies on the globe, and that fix's row."""
    size = np.maximum(np.abs(lat), np.abs(lon))
    fits = np.array(
        [
            (np.abs(read(lat)) <= 90)
            & (np.abs(read(lon)) <= 360)
            & (size > (_SMALLEST_SCALED if read is _scaled else 0))
            for read in NOTATIONS.values()
        ]
    )
    if not fits.any():
        return None
    row = int(fits.any(axis=0).argmax())
    return list(NOTATIONS)[int(fits[:, row].argmax())], row

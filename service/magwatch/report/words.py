"""Numbers, times and places as a reader expects them."""

import math

from magwatch.messages import Position, from_unix

UNKNOWN = "–"


def quantity(value: float | None, unit: str = "") -> str:
    """Three digits and the unit. Thousands are spaced: a comma is a decimal point to many."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    value = float(f"{value:.3g}")
    digits = f"{value:,.0f}".replace(",", "\u202f") if 1e3 <= abs(value) < 1e7 else f"{value:g}"
    return f"{digits}\u00a0{unit}" if unit else digits


def area(square_m: float) -> str:
    if square_m >= 1e6:
        return quantity(square_m / 1e6, "km²")
    return quantity(square_m / 1e4, "ha") if square_m >= 1e4 else quantity(square_m, "m²")


def distance(metres: float) -> str:
    return quantity(metres / 1000, "km") if metres >= 1000 else quantity(metres, "m")


def degrees(angle: float, sides: str, digits: int = 6) -> str:
    return f"{abs(angle):.{digits}f}°\u00a0{sides[int(angle < 0)]}"


def place(position: Position | None) -> str:
    return f"{degrees(position.lat, 'NS')} {degrees(position.lon, 'EW')}" if position else UNKNOWN


def date_and_time(unix_s: float) -> str:
    return f"{from_unix(unix_s):%Y-%m-%d %H:%M:%S}"


def count(number: int, noun: str, plural: str | None = None) -> str:
    return f"{number} {noun if number == 1 else plural or noun + 's'}"


def duration(seconds: float) -> str:
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return quantity(round(seconds / length_s, 1), unit)
    return quantity(seconds, "s")

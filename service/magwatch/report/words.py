"""Numbers, times and places as a reader expects them."""

import math

UNKNOWN = "–"


def quantity(value: float | None, unit: str = "") -> str:
    """Three digits and the unit. Thousands are spaced: a comma is a decimal point to many."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    value = float(f"{value:.3g}")
    digits = f"{value:,.0f}".replace(",", "\u202f") if 1e3 <= abs(value) < 1e7 else f"{value:g}"
    return f"{digits}\u00a0{unit}" if unit else digits


def duration(seconds: float) -> str:
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return quantity(round(seconds / length_s, 1), unit)
    return quantity(seconds, "s")

"""The value of one cell of a table, for each of our columns but the time."""

import math
import re
import zlib

from magwatch_adapters.formats import coordinates
from magwatch_adapters.formats.headings import fold, unit_factors
from magwatch_adapters.formats.numerals import AmbiguousNumberError, NumberReader, is_blank

LABELS = ("line", "sensor")
"""Columns that name a thing. Only a change of their value has a meaning."""

_TRUTH = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_WITH_UNIT = re.compile(r"(.*?\d\.?)\s*([^\d\s.,]+)")
_LONGEST_WITH_UNIT = 40


def label(text: str) -> int:
    """A number for a name, whatever its spacing and punctuation."""
    return zlib.crc32(" ".join(re.findall(r"\w+", text)).encode())


def read_cell(column: str, cell: str, numbers: NumberReader, factor: float | None) -> float:
    """In the header's unit, which ``factor`` turns into ours; with None, a unit in the cell is
    passed over. NaN if the cell says that it has no value. Raises `ValueError`."""
    if column.endswith("_sign"):
        return coordinates.read_side(cell)
    if column == "zone":
        return math.nan if is_blank(cell) else coordinates.read_zone(cell)
    if column == "valid":
        cell = _TRUTH.get(cell.strip().lower(), cell)
    try:
        return numbers.read(cell)
    except ValueError as error:
        if column in LABELS:
            return label(cell)
        if isinstance(error, AmbiguousNumberError):
            raise
        if column in ("lat", "lon"):
            return coordinates.read_angle(cell) / (factor or 1.0)
        parts = _WITH_UNIT.fullmatch(fold(cell)) if len(cell) <= _LONGEST_WITH_UNIT else None
        if not parts or parts[2] not in unit_factors(column):
            raise
    return numbers.read(parts[1]) * (unit_factors(column)[parts[2]] / factor if factor else 1.0)

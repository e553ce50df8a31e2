"""Numbers as spreadsheets write them: decimal commas, grouped thousands, words for "no value"."""

import math
import re
import unicodedata
from typing import Literal

import numpy as np

from magwatch_adapters.samples import Floats

DecimalMark = Literal[".", ","]

_NO_VALUE = frozenset({"", "*", "-", "--", "na", "n/a", "#n/a", "null", "none"})
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"
_COMMAS_GROUP = re.compile(_GROUPED.format(",", r"\."))
_POINTS_GROUP = re.compile(_GROUPED.format(r"\.", ","))
_SPACES_GROUP = re.compile(_GROUPED.format("[ '’]", "[.,]"))
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+(?:[eE][-+]?\d+)?")
_DIGITS = b"0123456789-.\n"
_POWERS = np.array([10**power for power in range(23)], float)
"""The powers of ten that a float holds exactly."""


class AmbiguousNumberError(ValueError):
    """A comma may mark either the decimals or the thousands."""


class NumberReader:
    """Reads the cells of one table, and learns from them what a comma means there.

    ``presumed`` settles a cell such as 52,267 until another has shown the table's habit.
    """

    def __init__(self, decimal: DecimalMark | None) -> None:
        self.decimal = decimal
        self.points_group = False
        self.presumed: DecimalMark | None = None

    def learn(self, cell: str) -> None:
        """Takes note of a cell that has a comma and only one reading."""
        text = _plain(cell)
        if "," not in text:
            return
        comma_groups = _COMMAS_GROUP.fullmatch(text)
        point_groups = _POINTS_GROUP.fullmatch(text)
        comma_ends = point_groups or _DECIMAL_COMMA.fullmatch(text)
        if self.decimal is None and bool(comma_groups) != bool(comma_ends):
            self.decimal = "." if comma_groups else ","
        if point_groups and self.decimal == ",":
            self.points_group = True

    def read(self, cell: str) -> float:
        """The cell's value, NaN if it says that it has none. Raises `ValueError` otherwise."""
        if not self.points_group and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        text = _plain(cell)
        if is_blank(text):
            return math.nan
        if _POINTS_GROUP.fullmatch(text) and (self.points_group or "," in text):
            text = text.replace(".", "").replace(",", ".")
        elif _COMMAS_GROUP.fullmatch(text) and not self._marks_decimals(text):
            text = text.replace(",", "")
        elif _DECIMAL_COMMA.fullmatch(text):
            text = text.replace(",", ".")
        try:
            return float(text.replace("_", " "))
        except ValueError:
            raise ValueError(f"{cell.strip()[:40]!r} is not a number") from None

    def _marks_decimals(self, text: str) -> bool:
        if not _DECIMAL_COMMA.fullmatch(text):
            return False
        if (decimal := self.decimal or self.presumed) is None:
            raise AmbiguousNumberError(f"the comma in {text!r} may mark decimals or thousands")
        return decimal == ","


def is_blank(cell: str) -> bool:
    """Whether a cell says that it has no value."""
    return cell.strip().lower() in _NO_VALUE


def _plain(cell: str) -> str:
    """With ASCII digits and minus sign, and no spaces or apostrophes between the thousands."""
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    return re.sub("[ '’]", "", text) if _SPACES_GROUP.fullmatch(text) else text


def read_fixed_point(text: bytes, delimiter: str) -> Floats | None:
    """Lines of equal width whose every cell is like -12.345; None for any other text.

    The digits are read as integers, which takes a quarter of the time. Both an integer and its
    power of ten are exact, so their quotient is what ``float`` would give (Clinger, PLDI 1990).
    """
    first, mark = text.partition(b"\n")[0], delimiter.encode()
    if first.count(b".") != first.count(mark) + 1 or text.translate(None, _DIGITS + mark):
        return None
    codes = np.frombuffer(text + b"\n", np.uint8)
    points = np.flatnonzero(codes == ord("."))
    ends = np.flatnonzero((codes == mark[0]) | (codes == ord("\n")))
    if len(points) != len(ends) or (points[1:] < ends[:-1]).any():
        return None
    decimals = ends - points - 1
    if decimals.min() < 1 or decimals.max() >= len(_POWERS) or ord("-") in codes[points + 1]:
        return None
    rows = text.translate(None, b".").decode().split("\n")
    try:
        digits = np.loadtxt(rows, np.int64, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    exact = digits.min() > -(2**53) and digits.max() < 2**53
    return digits / _POWERS[decimals].reshape(digits.shape) if exact else None

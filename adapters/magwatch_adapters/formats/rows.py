"""The rows of a table whose layout is known: many at a time if they are regular, else singly."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from magwatch_adapters.formats import timestamps
from magwatch_adapters.formats.cells import LABELS, read_cell
from magwatch_adapters.formats.headers import Layout, split_cells
from magwatch_adapters.formats.numerals import AmbiguousNumberError, NumberReader, read_fixed_point
from magwatch_adapters.formats.parser import Record
from magwatch_adapters.formats.timestamps import DAY_S, DateOrder, TimeUnit
from magwatch_adapters.samples import Floats
from magwatch_adapters.units import is_field

_PLAIN_TEXT = bytes(range(0x20, 0x7F)) + b"\t\n"
_LOOSE_HEMISPHERE = re.compile(r"(?<=[\d'°])\s+(?=[NSEW](?:\s|$))")
_TEXT = "S72"
_LATEST_HHMMSS = 240_000

_Table = dict[str, NDArray[Any]]


@dataclass
class Habits:
    """How a table writes its cells. What is not given is learnt from the cells themselves."""

    numbers: NumberReader
    date_order: DateOrder | None = None
    time_unit: TimeUnit | None = None
    converts_field: bool = True
    """Whether the field's unit is the table's to state."""
    midnight_s: float | None = None
    """The day of rows that have no date of their own."""
    presumes_seconds: bool = False

    def read_date(self, text: str) -> float:
        self.date_order = self.date_order or timestamps.evident_date_order(text)
        return timestamps.parse_date(text, self.date_order)


class RowReader:
    """`read_many` accepts only what `read_one` accepts, and gives the same values."""

    def __init__(self, layout: Layout, habits: Habits, on_doubt: Callable[[str], None]) -> None:
        self.layout = layout
        self._habits = habits
        self._on_doubt = on_doubt
        self._time_unit = habits.time_unit or layout.time_unit
        habits.date_order = habits.date_order or layout.date_order
        self.factors = {
            name: layout.factor(name) if habits.converts_field or not is_field(name) else None
            for name in layout.places
        }
        self._values = {n: at for n, at in layout.places.items() if n not in ("time", "date")}
        self._last = max(layout.places.values())
        self._uses_last_cell = layout.width == self._last + 1
        # A line that ends in a cell we use, ahead of the header's last, was cut short in it.
        self._fewest_cells = min(self._last + 2, layout.width or self._last + 1)

    def read_one(self, line: str) -> Record:
        """Raises `ValueError` with the cause."""
        cells = split_cells(line, self.layout.delimiter)
        width = self.layout.width
        if width and len(cells) > width and self.layout.delimiter == " ":
            cells = split_cells(_LOOSE_HEMISPHERE.sub("", line), " ")
        if len(cells) < self._fewest_cells or (width and "".join(cells[width:]).strip()):
            raise ValueError(f"{len(cells)} cells where {width or self._fewest_cells} are expected")
        numbers = self._habits.numbers
        for name, at in self.layout.places.items():
            if "," in cells[at] and name not in LABELS:
                numbers.learn(cells[at])
        record = self._read_time(cells) if "time" in self.layout.places else {}
        for name, at in self._values.items():
            try:
                record[name] = read_cell(name, cells[at], numbers, self.factors[name])
            except ValueError as error:
                if is_field(name) or "valid" in name or isinstance(error, AmbiguousNumberError):
                    raise
                self._on_doubt(f"{error}, so the row has no {name}")
                record[name] = math.nan
        return record

    def read_many(self, text: bytes) -> dict[str, Floats]:
        """Lines joined by line feeds. Raises `ValueError` if any needs `read_one`."""
        table = self._load_fixed_point(text) or self._load_any(text)
        columns = self._time_column(table) if "time" in self.layout.places else {}
        return columns | {name: self._value_column(name, table[name]) for name in self._values}

    def _load_fixed_point(self, text: bytes) -> _Table | None:
        places, width = self.layout.places, self.layout.width or math.inf
        if self._habits.numbers.points_group or "date" in places or not all(map(_is_plain, places)):
            return None
        cells = read_fixed_point(text, self.layout.delimiter)
        if cells is None or not self._fewest_cells <= cells.shape[1] <= width:
            return None
        return {name: cells[:, at] for name, at in places.items()}

    def _load_any(self, text: bytes) -> _Table:
        rows = self._plain(text).split("\n")
        self._check_widths(rows, text)
        try:
            table = self._load(rows, "f8")
        except ValueError:
            try:
                table = self._load(_with_nans(rows, self.layout.delimiter), "f8")
            except ValueError:
                table = self._load(rows, _TEXT)
        if len(table) != len(rows):
            raise ValueError("a line is blank")
        return {name: table[name] for name in self.layout.places}

    def _value_column(self, name: str, cells: NDArray[Any]) -> Floats:
        if cells.dtype.kind == "f":
            return cells.copy()
        if b"_" not in cells.tobytes() and _is_plain(name):
            with suppress(ValueError):
                return cells.astype(float)
        distinct, index = np.unique(cells, return_inverse=True)
        if any(b"," in cell or len(cell) == cells.itemsize for cell in distinct.tolist()):
            raise ValueError("a cell has something to teach, or is cut short")
        numbers, factor = self._habits.numbers, self.factors[name]
        values = [read_cell(name, cell.decode(), numbers, factor) for cell in distinct.tolist()]
        return np.array(values, dtype=float)[index]

    def _load(self, rows: list[str], value_type: str) -> NDArray[Any]:
        places, delimiter = self.layout.places, self.layout.delimiter
        types = {name: value_type if _is_plain(name) else _TEXT for name in places}
        if "date" in places:
            types["date"] = _TEXT
        first = dict(enumerate(split_cells(rows[0], delimiter)))
        if not "".join(first.values()).strip():
            raise ValueError("a line is blank")
        if "time" in places:
            types["time"] = "f8" if _is_number(first.get(places["time"], "")) else _TEXT
        return np.loadtxt(
            rows,
            dtype=list(types.items()),
            delimiter=None if delimiter == " " else delimiter,
            usecols=list(places.values()),
            comments=None,
            quotechar='"',
            ndmin=1,
        )

    def _read_time(self, cells: Sequence[str]) -> Record:
        habits, places = self._habits, self.layout.places
        cell = cells[places["time"]]
        if counted := ":" not in cell and _is_number(cell.replace(",", "").replace(".", "")):
            if not math.isfinite(count := habits.numbers.read(cell)):
                raise ValueError(f"{cell.strip()!r} is not a time")
            seconds = float(timestamps.unix_seconds(count, self._time_unit))
            habits.presumes_seconds = self._time_unit is None and count < _LATEST_HHMMSS
        else:
            habits.date_order = habits.date_order or timestamps.evident_date_order(cell)
            dated = timestamps.names_day(cell)
            seconds = timestamps.parse_time(cell, habits.date_order)
            if dated:
                return {"time": seconds}
        if seconds >= 2 * DAY_S:
            return {"time": seconds}
        midnight = (
            habits.read_date(cells[places["date"]]) if "date" in places else habits.midnight_s
        )
        return {self._time_name(counted, midnight is not None): seconds + (midnight or 0.0)}

    def _time_column(self, table: _Table) -> dict[str, Floats]:
        cells = table["time"]
        if counted := cells.dtype.kind == "f":
            if not np.isfinite(cells).all():
                raise ValueError("a row has no time")
            seconds = timestamps.unix_seconds(cells, self._time_unit)
        else:
            seconds = timestamps.parse_time_column(cells, self._habits.date_order)
            if timestamps.names_day(cells[0].decode()):
                return {"time": seconds}
        if seconds.min() >= 2 * DAY_S:
            return {"time": seconds}
        if seconds.max() >= 2 * DAY_S:
            raise ValueError("only some rows need a date")
        midnight = self._habits.midnight_s
        if "date" in self.layout.places:
            return {"time": seconds + self._date_column(table["date"])}
        return {self._time_name(counted, midnight is not None): seconds + (midnight or 0.0)}

    def _date_column(self, cells: NDArray[np.bytes_]) -> Floats:
        starts = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1]])
        dates = [cell.decode() for cell in cells[starts]]
        order = self._habits.date_order
        if order is None and any(map(timestamps.evident_date_order, dates)):
            raise ValueError("the date order is not settled")
        midnights = [timestamps.parse_date(date, order) for date in dates]
        return np.repeat(midnights, np.diff(starts, append=len(cells)))

    def _time_name(self, counted: bool, dated: bool) -> str:
        """A clock face starts again at midnight; a count goes on."""
        return "time" if dated or (counted and self._time_unit != "hhmmss") else "time_of_day"

    def _check_widths(self, rows: list[str], text: bytes) -> None:
        delimiter, width = self.layout.delimiter, self.layout.width
        if delimiter == " ":
            widths = set(map(len, map(str.split, rows)))
        elif self._uses_last_cell and text.count(delimiter.encode()) == self._last * len(rows):
            return  # a long line would leave another short, which fails to load
        else:
            widths = {count + 1 for count in set(map(str.count, rows, repeat(delimiter)))}
        if min(widths) < self._fewest_cells:
            raise ValueError("a line is short")
        if width and max(widths) > width:
            filled = (row.rstrip(delimiter).count(delimiter) + 1 for row in rows)
            if delimiter == " " or max(filled) > width:
                raise ValueError("a line is long")

    def _plain(self, text: bytes) -> str:
        """The text with decimal points, if it is plain enough for NumPy to read as we would."""
        numbers = self._habits.numbers
        if numbers.points_group or text.translate(None, _PLAIN_TEXT):
            raise ValueError("not plain text")
        if b'"' in text and any(line.count(b'"') % 2 for line in text.split(b"\n")):
            raise ValueError("a quote is left open")
        if numbers.decimal == "," and self.layout.delimiter != ",":
            text = text.replace(b",", b".")
        return text.decode()


def _with_nans(rows: list[str], delimiter: str) -> list[str]:
    """The rows with nan in their empty cells. Raises `ValueError` if they have none."""
    text = filled = "\n".join(rows) + "\n"
    for after in (delimiter, delimiter, "\n") if delimiter != " " else ():
        filled = filled.replace(delimiter + after, f"{delimiter}nan{after}")
    if filled == text:
        raise ValueError("a cell is not a number")
    return filled[:-1].split("\n")


def _is_plain(column: str) -> bool:
    """Whether a cell that holds a number has that number as its value."""
    return column != "zone" and not column.endswith("_sign")


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True

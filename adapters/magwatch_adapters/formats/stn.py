"""The ``.stn`` text that MagMap makes of a Geometrics G-858's or G-859's memory.

A record starts with its type. A reading is ``0``, one field or two, time, date and status. A mark
is ``3``, x, y, time, date, a count of readings, line, mark and status. The file lists the newest
record first; the parser takes them oldest first.
"""

import math
import re
from collections import Counter
from contextlib import suppress

import numpy as np

from magwatch_adapters.formats.framing import LineFramer
from magwatch_adapters.formats.nmea import NmeaReader
from magwatch_adapters.formats.parser import MALFORMED, TOO_LONG, Record, RefusedError, tabulate
from magwatch_adapters.formats.timestamps import AmbiguousDateError, DateOrder, parse_time
from magwatch_adapters.samples import NAVIGATION, Floats, Samples

_READING, _MARK, _END_OF_LINE = "0", "3", "33"
_CELLS_AFTER_DATE = {_READING: 1, _MARK: 4}
_CLOCK = re.compile(r"\d\d?:\d\d:\d\d(?:\.\d+)?(?: ?[AP]M)?", re.IGNORECASE)
_SENTENCE = re.compile(rb"\$[A-Z]{5},\S*")
_LINES_JUDGED = 100
_MOST_HELD = 50_000


class StnParser:
    """Gives the first sensor as ``f``, and a pair as ``f1 f2``. Readings wait for the next mark,
    and get ``easting`` and ``northing`` in the surveyor's own grid by their time between two."""

    def __init__(self, date_order: DateOrder | None = None) -> None:
        self._date_order = date_order
        self._framer = LineFramer()
        self._sentences = NmeaReader()
        self._held: list[Record] = []
        self._ready: list[Record] = []
        self._fix: Record = {}
        self._mark: Record | None = None
        self._line = 0.0

    def feed(self, data: bytes) -> Samples:
        lines, too_long = self._framer.feed(data)
        rejected = Counter({TOO_LONG: too_long})
        for line in lines:
            try:
                self._read(line)
            except (ValueError, IndexError):
                rejected[MALFORMED] += 1
        ready, self._ready = self._ready, []
        return tabulate(ready, rejected)

    def finish(self) -> Samples:
        last = self.feed(b"\n")
        self._release()
        return Samples.concatenate([last, self.feed(b"")])

    def _read(self, line: bytes) -> None:
        if sentence := _SENTENCE.search(line):
            with suppress(RefusedError):
                fix = self._sentences(sentence[0]) or {}
                self._fix |= {name: fix[name] for name in NAVIGATION if name in fix}
            return
        kind, *cells = _cells(line) or [""]
        if kind == _READING:
            if "." not in cells[0]:
                raise ValueError("no field")
            self._read_reading(*self._timed(kind, cells))
        elif kind == _MARK:
            self._read_mark(*self._timed(kind, cells))
        elif kind == _END_OF_LINE:
            self._release()
            self._mark, self._line = None, self._line + 1

    def _timed(self, kind: str, cells: list[str]) -> tuple[float, list[float], list[str]]:
        """The time, the numbers before it, and the cells after its date."""
        count = _CELLS_AFTER_DATE[kind]
        text = " ".join(cells[:-count])
        if not (clock := _CLOCK.search(text)):
            raise ValueError("no time")
        if not (date := text[clock.end() :].strip()):
            raise ValueError("no date")
        stamp = f"{date} {clock[0]}"
        try:
            time = parse_time(stamp, self._date_order)
        except AmbiguousDateError:
            time = parse_time(stamp, "mdy")
        return time, [float(cell) for cell in text[: clock.start()].split()], cells[-count:]

    def _read_reading(self, time: float, fields: list[float], _: list[str]) -> None:
        fields = [field or math.nan for field in fields]
        record = {"time": time, "f": fields[0], "line": self._line, **self._fix}
        if len(fields) > 1:
            record |= {"f1": fields[0], "f2": fields[1]}
        self._held.append(record)
        self._fix = {}
        if len(self._held) >= _MOST_HELD:
            self._release()

    def _read_mark(self, time: float, place: list[float], rest: list[str]) -> None:
        last = self._mark
        mark = {"time": time, "easting": place[0], "northing": place[1], "line": float(rest[1])}
        if last and last["line"] != mark["line"]:
            self._line += 1
        elif last and last["time"] < time:
            held_s = [record["time"] for record in self._held]
            for name in ("easting", "northing"):
                values = np.interp(held_s, (last["time"], time), (last[name], mark[name]))
                for record, value in zip(self._held, values.tolist(), strict=True):
                    record[name] = value
        self._mark = mark
        self._release()

    def _release(self) -> None:
        self._ready += self._held
        self._held = []


def recognises(head: bytes) -> bool:
    """Whether most lines start with a record's type, and readings are among them."""
    kinds = [cells[0] for line in head.splitlines()[:_LINES_JUDGED] if (cells := _cells(line))]
    typed = sum(kind.isdecimal() and len(kind) < 3 for kind in kinds)
    return typed > 0.8 * len(kinds) and len(times(head)) > kinds.count(_READING) / 2 > 0


def times(head: bytes) -> Floats:
    parser = StnParser()
    return Samples.concatenate([parser.feed(head), parser.finish()]).column("time")


def _cells(line: bytes) -> list[str]:
    text = line.decode("latin-1")
    commas_part = "." in text
    return re.findall(r'[^\s,;|"\x1a]+', text if commas_part else text.replace(",", "."))

"""MARTAS: the payloads of a sensor's ``meta`` and ``data`` topics, one to a line."""

import math
import re
from collections import Counter, deque
from datetime import UTC, datetime

from magwatch_adapters.formats.framing import MAX_LINE_BYTES, LineFramer
from magwatch_adapters.formats.parser import (
    MALFORMED,
    MAX_PAYLOAD_BYTES,
    TOO_LONG,
    Record,
    RefusedError,
    tabulate,
)
from magwatch_adapters.samples import Samples
from magwatch_adapters.units import NANOTESLA_PER

_META = re.compile(r"# MagPyBin (\S+) \[([^]]*)\] \[[^]]*\] \[([^]]*)\] \[([^]]*)\]")
_VECTOR_COLUMNS = {"x": "bx", "y": "by", "z": "bz", "f": "f"}
_THREE_SCALAR_COLUMNS = {"x": "f1", "y": "f2", "z": "f3"}
_CLOCK_NUMBERS = 7
_MOST_WAITING = 1000


class MartasParser:
    """Only every tenth message is followed by the layout, so early records wait for it."""

    def __init__(self) -> None:
        self._framer = LineFramer(MAX_PAYLOAD_BYTES)
        self._waiting: deque[bytes] = deque()
        self._layout: dict[str, tuple[int, float, float]] = {}
        """For each column: its place in a record, its divisor, and its unit in nT."""
        self._width = 0
        self._quality_at: int | None = None

    def feed(self, data: bytes) -> Samples:
        lines, too_long = self._framer.feed(data)
        rejected = Counter({TOO_LONG: too_long})
        records = []
        for line in lines:
            if b"# MagPyBin" in line[:MAX_LINE_BYTES]:
                rejected[MALFORMED] += not self._learn_layout(line[:MAX_LINE_BYTES])
            else:
                self._waiting += (text[:MAX_LINE_BYTES] for text in line.split(b";"))
            while self._layout and self._waiting:
                try:
                    records.append(self._record(self._waiting.popleft()))
                except RefusedError as refusal:
                    rejected[refusal.args[0]] += 1
                except (ValueError, OverflowError):
                    rejected[MALFORMED] += 1
            while len(self._waiting) > _MOST_WAITING:
                self._waiting.popleft()
                rejected["no_layout"] += 1
        return tabulate(records, rejected)

    def finish(self) -> Samples:
        return self.feed(b"\n")

    def _learn_layout(self, line: bytes) -> bool:
        meta = _META.search(line.decode(errors="replace"))
        if meta is None:
            return False
        columns = _THREE_SCALAR_COLUMNS if meta[1].startswith("GP20S3") else _VECTOR_COLUMNS
        lists = (text.replace(" ", "").split(",") for text in meta.groups()[1:])
        layout, place, quality_at = {}, _CLOCK_NUMBERS, None
        try:
            for key, unit, divisor in zip(*lists, strict=True):
                if key in columns and unit in NANOTESLA_PER and 0 < float(divisor) < math.inf:
                    layout[columns[key]] = (place, float(divisor), NANOTESLA_PER[unit])
                if key == "var1" and meta[1].upper().startswith("GSM"):
                    quality_at = place
                place += _CLOCK_NUMBERS if key == "sectime" else 1
        except ValueError:
            return False
        if layout:
            self._layout, self._width, self._quality_at = layout, place, quality_at
        return bool(layout)

    def _record(self, text: bytes) -> Record:
        cells = text.split(b",")
        if len(cells) != self._width:
            raise ValueError("the record does not fit the layout")
        year, month, day, hour, minute, second, microsecond = map(int, cells[:_CLOCK_NUMBERS])
        if year < 1970:
            raise ValueError("the record has lost its start")
        time = datetime(year, month, day, hour, minute, second, microsecond, UTC)
        record = {
            name: float(cells[place]) / divisor * unit_nt
            for name, (place, divisor, unit_nt) in self._layout.items()
        }
        # No total field is zero, and neither are all three components at once.
        record |= {name: math.nan for name in record if name.startswith("f") and not record[name]}
        if not any(abs(value) > 0 for value in record.values()):
            raise RefusedError("fill_value")
        if self._quality_at is not None:
            record["valid"] = float(float(cells[self._quality_at]) % 10 != 0)
        return {"time": time.timestamp()} | record

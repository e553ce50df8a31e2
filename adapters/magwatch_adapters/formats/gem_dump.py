"""The memory dump of a GEM GSM-19, whose last header line names the columns of the survey mode."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from magwatch_adapters.formats.coordinates import LETTER_S, NORTH, read_zone
from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.gem import DumpHeader
from magwatch_adapters.formats.headers import GRID, Layout
from magwatch_adapters.formats.timestamps import DAY_S
from magwatch_adapters.samples import Floats

SIGNATURE = re.compile(
    rb'(?im)(?:^|\r)\W*(?:time|X)\b[^\r\n]*\b(?:nT|rawmag)\b[^\r\n]*[\s,;|"]sq\b'
)

_ZONE = re.compile(r"/\s*(\d\d?[C-X])\W*")
_HALF_ZONE_DEG = 3


class GemDumpParser(DelimitedParser):
    """X and Y are degrees, or UTM in the header's zone, or without GPS the surveyor's own grid."""

    _ALIASES: ClassVar[Mapping[str, str]] = {"f": "nT", "quality": "sq", "satellites": "sat"}
    _XYZ_IS_VECTOR = False

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._header = DumpHeader()
        self._zone: float | None = None
        self._order: tuple[str, ...] | None = None

    def _read_remark(self, line: str) -> None:
        self._close_records()
        if zone := _ZONE.fullmatch(line):
            code = read_zone(zone[1])
            self._zone = code - LETTER_S + NORTH if code > LETTER_S else code
        elif SIGNATURE.match(line.encode()):
            # Each survey in the memory has its own header.
            self._rows, self._proven = None, False
            super()._read_remark(line)
        else:
            self._header.read(line.encode())

    def _read_row_or_header(self, line: str) -> None:
        """Before version 7, the header's lines have no mark."""
        if line.lstrip('" ')[:1].isalpha() or line.startswith('"/'):
            self._read_remark(line if SIGNATURE.match(line.encode()) else line.replace('"', ""))
        else:
            super()._read_row_or_header(line)

    def _adapt(self, layout: Layout) -> Layout:
        # VLF readings make rows of any width.
        return replace(layout, units={**layout.units, "time": "hhmmss"}, width=None)

    def _refine(self, columns: dict[str, Floats]) -> dict[str, Floats]:
        if "quality" in columns:
            columns["valid"] = (columns["quality"] % 10 != 0).astype(float)
        if "time_of_day" in columns:
            local_s = columns["time_of_day"]
            columns["time_of_day"] = (local_s - self._header.zone_s) % DAY_S
            if (midnight_s := self._header.take_midnight_s()) is not None:
                columns["time"] = np.full(len(local_s), np.nan)
                columns["time"][0] = midnight_s + local_s[0]
        if "satellites" in columns:
            unfixed = ~(columns.pop("satellites") > 0)
            for name in columns.keys() & (*GRID, "lat", "lon", "alt"):
                columns[name][unfixed] = np.nan
            if {*GRID} <= columns.keys():
                self._place(columns)
        return columns

    def _place(self, columns: dict[str, Floats]) -> None:
        x, y = (columns[name] for name in GRID)
        fixed = np.flatnonzero(np.isfinite(x + y) & (x != 0))
        if self._order is None and len(fixed):
            self._order = self._meaning(x[fixed[0]], y[fixed[0]])
        if self._order != GRID:
            del columns["easting"], columns["northing"]
            columns.update(zip(self._order or ("lat", "lon"), (x, y), strict=True))
        elif self._zone:
            columns["zone"] = np.full(len(x), self._zone)

    def _meaning(self, x: float, y: float) -> tuple[str, ...]:
        """In the dumps that are known, X is the latitude. The zone can show otherwise."""
        if max(abs(x), abs(y)) > 360:
            return GRID
        meridian = 6 * (self._zone % 100) - 183 if self._zone else np.nan
        if abs(x) > 90 or abs(x - meridian) <= _HALF_ZONE_DEG < abs(y - meridian):
            self.notes.setdefault("X is taken as the longitude and Y as the latitude")
            return "lon", "lat"
        self.notes.setdefault(
            "X is taken as the latitude and Y as the longitude; if not, give"
            " --column lat=Y --column lon=X"
        )
        return "lat", "lon"

"""ASEG-GDF2: records of fixed width in a ``.dat`` file, whose fields a ``.dfn`` file defines."""

import re
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, Self

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.framing import MAX_LINE_BYTES, LineFramer
from magwatch_adapters.formats.headers import split_cells
from magwatch_adapters.formats.parser import TOO_LONG
from magwatch_adapters.samples import Samples

_DEFINITION = re.compile(r"\W*DEFN[^;]*?RT\s*=\s*(\w*)\s*;(.*)", re.IGNORECASE)
_FIELD = re.compile(r"\s*([^:]+?)\s*:\s*(\d{0,4})[AIFEDLX](\d{1,4})(?:\.\d+)?(.*)", re.IGNORECASE)
_UNIT = re.compile(r"UNITS?\s*=\s*([^,:]+)", re.IGNORECASE)
_NULL = re.compile(r"NULL\s*=\s*([-+]?[\d.]+(?:E[-+]?\d+)?)", re.IGNORECASE)
_OTHER_RECORDS = ("COMM", "PROJ", "TRNS")
_WIDEST_RECORD = 1 << 18


@dataclass(frozen=True)
class Field:
    """An array has a ``count`` of values, each ``width`` characters wide."""

    name: str
    count: int
    width: int
    unit: str
    null: float | None

    @classmethod
    def of(cls, text: str) -> Self | None:
        """From a text such as ``TMI:f11.3:UNIT=nT,NULL=-9999.0``."""
        if not (parts := _FIELD.fullmatch(text)):
            return None
        unit, null = _UNIT.search(parts[4]), _NULL.search(parts[4])
        return cls(
            parts[1],
            int(parts[2] or 1),
            int(parts[3]),
            unit[1].strip() if unit else "",
            _number(null[1]) if null else None,
        )


def read_definition(text: str) -> list[Field]:
    """The fields of a data record, but for its type. Raises `InputError` if there are none."""
    records = filter(None, map(_DEFINITION.match, text.splitlines()))
    texts = (each[2].split(";") for each in records if each[1].upper() not in _OTHER_RECORDS)
    found = (Field.of(text) for group in texts for text in group)
    fields = [field for field in found if field and field.name.upper() != "RT"]
    if not fields:
        raise InputError("it defines no fields, as DEFN 1 ST=RECD,RT=;TMI:F10.3 would")
    if sum(field.count * field.width for field in fields) > _WIDEST_RECORD:
        raise InputError(f"it defines a record of more than {_WIDEST_RECORD:,} characters")
    return fields


class AsegParser(DelimitedParser):
    """Reads the fields that are no arrays as a table. Many writers part the values with spaces,
    tabs or commas and ignore the widths, so the widths serve only where values touch."""

    _XYZ_IS_VECTOR = False

    def __init__(self, fields: list[Field], *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._delimiters, self._complete = ("\t",), False
        self._habits.date_order = self._habits.date_order or "ymd"
        self._count = sum(field.count for field in fields)
        self._width = sum(field.count * field.width for field in fields)
        firsts = accumulate((field.count for field in fields), initial=0)
        starts = accumulate((field.count * field.width for field in fields), initial=0)
        self._scalars = [
            (field, first, start)
            for field, first, start in zip(fields, firsts, starts, strict=False)
            if field.count == 1
        ]
        self._records_in = LineFramer(MAX_LINE_BYTES + 2 * self._width)
        self._read_header(
            "\t".join(f"{f.name} ({f.unit})" if f.unit else f.name for f, _, _ in self._scalars)
        )
        self._framer = LineFramer(MAX_LINE_BYTES + 2 * self._width)

    def feed(self, data: bytes) -> Samples:
        records, too_long = self._records_in.feed(data)
        rows = "".join(self._row(record.decode("latin-1")) + "\n" for record in records)
        samples = super().feed(rows.encode())
        return (
            Samples.concatenate([samples, Samples(rejected={TOO_LONG: too_long})])
            if too_long
            else samples
        )

    def _row(self, record: str) -> str:
        if record.startswith(_OTHER_RECORDS) or not record.strip(' \t,;|"\x1a'):
            return "#"
        record = record.removeprefix("DATA")
        delimiter = next((each for each in ";\t|," if record.count(each) >= self._count - 1), " ")
        values = split_cells(record.strip(" "), delimiter)
        if len(values) == self._count or (delimiter != " " and len(values) > self._count):
            cells = [values[first] for _, first, _ in self._scalars]
        elif len(record) >= self._width - self._scalars[-1][0].width:
            cells = [record[start : start + field.width] for field, _, start in self._scalars]
        else:
            return "\t".join(values[: len(self._scalars) // 2])  # refused, as a row cut short
        for at in self.layout.places.values() if self.layout else ():
            null = self._scalars[at][0].null
            if null is not None and _number(cells[at]) == null:
                cells[at] = "nan"
        return "\t".join(cells)


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None

"""JSON: an object, an array of objects or an object of arrays, to a line or to a message."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pydantic_core import from_json

from magwatch_adapters.formats.framing import LineFramer
from magwatch_adapters.formats.parser import MALFORMED, MAX_PAYLOAD_BYTES, TOO_LONG
from magwatch_adapters.formats.timestamps import parse_time, parse_time_column, unix_seconds
from magwatch_adapters.samples import NAVIGATION_AND_AGL, Floats, Samples
from magwatch_adapters.units import is_field

_OTHER_COLUMNS = frozenset(("time", "uptime", "valid", "signal", *NAVIGATION_AND_AGL))
_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_UNREADABLE = math.inf
_MANY_STAMPS = 32
_LONGEST_STAMP = 64

Object = dict[str, Any]


class JsonParser:
    """Reads the keys that are column names, in any letter case, and ignores the others.

    ``keys`` gives our name for further keys; dots lead into nested objects and arrays.
    """

    def __init__(self, keys: Mapping[str, str], decode: Callable[[bytes], Any] = from_json) -> None:
        self._keys = keys
        self._decode = decode
        self._framer = LineFramer(MAX_PAYLOAD_BYTES)

    def feed(self, data: bytes) -> Samples:
        lines, too_long = self._framer.feed(data)
        return self._read(map(self._document, lines), too_long)

    def finish(self) -> Samples:
        return self.feed(b"\n")

    def feed_messages(self, payloads: Sequence[bytes]) -> Samples:
        """A message is one document, which may span lines, or else one document to a line."""
        documents = []
        for payload in payloads:
            document = self._document(payload)
            if document is None and payload.lstrip().partition(b"\n")[0].rstrip().endswith(b"}"):
                documents += [self._document(line) for line in payload.splitlines() if line]
            else:
                documents.append(document)
        return self._read(documents, 0)

    def _document(self, text: bytes) -> Any:
        try:
            return self._decode(text.removeprefix(_BYTE_ORDER_MARK))
        except ValueError:
            return None

    def _read(self, documents: Iterable[Any], too_long: int) -> Samples:
        items = [item for each in documents for item in (each if type(each) is list else [each])]
        objects = [item for item in items if type(item) is dict]
        rejected = Counter({TOO_LONG: too_long, MALFORMED: len(items) - len(objects)})
        blocks = [self._read_alike(list(run)) for _, run in groupby(objects, dict.keys)]
        if len(blocks) == 1 and not rejected.total():
            return blocks[0]
        return Samples.concatenate([*blocks, Samples(rejected=+rejected)])

    def _read_alike(self, objects: list[Object]) -> Samples:
        """Objects with the same keys, which is nearly always all of them, a column at a time."""
        cells = {
            key.lower(): [each[key] for each in objects]
            for key in objects[0]
            if key not in self._keys.values()
            and (is_field(key.lower()) or key.lower() in _OTHER_COLUMNS)
        }
        for name, key in self._keys.items():
            if key in objects[0] or key.partition(".")[0] in objects[0]:
                cells[name] = [_look_up(each, key) for each in objects]
        if not cells:
            return Samples(rejected={MALFORMED: len(objects)})
        if any(list in set(map(type, column)) for column in cells.values()):
            rows = zip(*cells.values(), strict=True)
            return Samples.concatenate(
                _from_arrays(dict(zip(cells, row, strict=True))) for row in rows
            )
        return _from_cells(cells)


def _look_up(document: Any, key: str) -> Any:
    if key in document:
        return document[key]
    try:
        for step in key.split("."):
            document = document[int(step) if type(document) is list else step]
    except (LookupError, TypeError, ValueError):
        return None
    return document


def _from_arrays(document: Object) -> Samples:
    """One object. A lone navigation value holds for every row of its arrays."""
    lengths = {len(value) for value in document.values() if type(value) is list} or {1}
    rows = lengths.pop()
    lone = {name for name, value in document.items() if type(value) is not list}
    if lengths or (rows != 1 and not lone <= set(NAVIGATION_AND_AGL)):
        return Samples(rejected={MALFORMED: 1})
    return _from_cells(document | {name: [document[name]] * rows for name in lone})


def _from_cells(cells: Mapping[str, list[Any]]) -> Samples:
    columns = {name: _column(name, values) for name, values in cells.items()}
    unreadable = np.asarray(np.isinf(list(columns.values())).any(axis=0))
    if not unreadable.any():
        return Samples(columns)
    return Samples(Samples(columns)[~unreadable].columns, {MALFORMED: int(unreadable.sum())})


def _column(name: str, values: list[Any]) -> Floats:
    kinds = set(map(type, values))
    try:
        if kinds <= {float, int}:
            numbers = np.array(values, dtype=float)
            return unix_seconds(numbers) if name == "time" else numbers
        many_stamps = name == "time" and kinds == {str} and len(values) >= _MANY_STAMPS
        if many_stamps and max(map(len, values)) <= _LONGEST_STAMP:
            return parse_time_column(np.array(values, dtype=np.bytes_), None)
    except (OverflowError, ValueError):
        pass
    return np.array([_number(name, value) for value in values], dtype=float)


def _number(name: str, value: Any) -> float:
    if value is None:
        return math.nan
    if type(value) is bool and name != "valid":
        return _UNREADABLE
    try:
        return parse_time(str(value)) if name == "time" else float(value)
    except (OverflowError, TypeError, ValueError):
        return _UNREADABLE

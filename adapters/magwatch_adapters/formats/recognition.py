"""Tells an instrument's format from its bytes."""

import re
from typing import get_args

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.nmea import NO_FIX
from magwatch_adapters.formats.parser import MALFORMED
from magwatch_adapters.formats.registry import BINARY_FORMATS, create_parser
from magwatch_adapters.formats.settings import FormatName, FormatSettings
from magwatch_adapters.units import field_columns

_ENOUGH_BYTES = 16384
_FEWEST_BINARY_FRAMES = 8
_TEXT = bytes(range(32, 127)) + b"\r\n\t"
_SENTENCE = re.compile(rb"[$!][A-Z][A-Z\d]{3,9},[^\r\n]*\*[\dA-Fa-f]{2}")
_CANDIDATES: list[FormatName] = [
    name for name in get_args(FormatName) if name not in ("csv", "iaga2002", "pattern", "nmea")
]


def recognise(head: bytes) -> FormatName | None:
    """The instrument format that reads most of these bytes, if one does. Never csv."""
    if head.count(b"\n", 0, _ENOUGH_BYTES) > 1 or not head.lstrip().startswith((b"{", b"[")):
        head = head[:_ENOUGH_BYTES]
    readings = {name: _readings(name, head) for name in _CANDIDATES}
    best = max(readings, key=readings.__getitem__)
    if readings[best]:
        return best
    if 2 * len(_SENTENCE.findall(head)) > len(head.split(b"\n")):
        return "nmea"  # though AIS and proprietary sentences may leave no room here for a fix
    fixes = create_parser(FormatSettings(format="nmea")).feed(head)
    understood = len(fixes) + fixes.rejected.get(NO_FIX, 0)
    return "nmea" if understood > fixes.rejected.get(MALFORMED, 0) else None


def _readings(name: FormatName, head: bytes) -> int:
    """How many field readings a format finds; none if it refuses more than it finds."""
    # Excess-3 is mostly printable, but short lines of text would pass for the other frames.
    if name in BINARY_FORMATS and name != "g882-excess3" and not head.translate(None, _TEXT):
        return 0
    try:
        parser = create_parser(FormatSettings(format=name))
    except InputError:
        return 0
    blocks = parser.feed(head), parser.finish()
    found = sum(len(block) for block in blocks if field_columns(block.columns))
    fewest = _FEWEST_BINARY_FRAMES if name in BINARY_FORMATS else 1
    return found if found >= max(fewest, blocks[0].rejected.get(MALFORMED, 0)) else 0

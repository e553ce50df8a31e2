"""Geometrics G-882 and G-823 counters, alone or chained, in each of their encodings.

The line does not say which analogue channels are switched on, so they are numbered as they come:
``analog1``, ``analog2``, ... and, in a chain, ``analog1_2`` for the first channel of counter 2.
The first channel is also given as ``signal``, which it is unless it has been switched off.
"""

import re
from collections import Counter

from magwatch_adapters.formats.lines import find, seconds_of_day
from magwatch_adapters.formats.parser import MALFORMED, Record, RefusedError, tabulate
from magwatch_adapters.samples import Samples

_COUNTER = (
    rb"([ 1]?\d{5}\.\d{3})((?:,\d{4}(?![\d.])){0,8})"
    rb"(?:,(?=[DHMS_])(?:D(\d{3}))?(?:H(\d\d))?(?:M(\d\d))?(?:S(\d\d))?(?:_(\d\d))?)?"
)
_COUNTERS = re.compile(_COUNTER)
# The P command can replace the dollar sign with another character.
_LINE = re.compile(rb"(?:\$|^[^\d\s,.])(%b(?:,%b){0,19}) *$" % (_COUNTER, _COUNTER))
_SANDIA = re.compile(rb"A(\d{10})(?:B(\d{4})\d{6})?$")
_COMMAND_ECHO = re.compile(rb"C\d{4,5}|B\d{5}|A[01]\d(\d\d)?|O[APE]|OS[01]")

_LOWEST_FIELD_NT = 15_000
_DECIMAL_PAIR = bytes(16 * tens + ones for tens in range(10) for ones in range(10))
_EXCESS = 0x33
_LONGEST_PACKED_FRAME = 22


def read_g882(line: bytes) -> Record | None:
    """An ASCII or Sandia line."""
    if _COMMAND_ECHO.fullmatch(line):
        return None
    if sandia := _SANDIA.search(line):
        channels = [sandia[2]] if sandia[2] else []
        return _reading(_restore_leading_digit(int(sandia[1]) / 1e5), channels)
    counters = _COUNTERS.findall(find(_LINE, line)[1])
    record = _clock(*counters[0][2:])
    for number, (field, channels, *_) in enumerate(counters, 1):
        place = str(number) if len(counters) > 1 else ""
        record |= _reading(float(field), channels.split(b",")[1:], place)
    return record


def _reading(field_nt: float, channels: list[bytes], place: str = "") -> Record:
    record = {f"f{place}": field_nt}
    if channels:
        record[f"signal{place}"] = float(channels[0])
    for number, count in enumerate(channels, 1):
        record[f"analog{number}{place and '_'}{place}"] = float(count)
    return record


def _clock(day: bytes, hours: bytes, minutes: bytes, seconds: bytes, hundredths: bytes) -> Record:
    """Nothing unless the clock is fine enough to tell one reading from the next."""
    if not (hours and minutes and seconds and hundredths):
        return {}
    if int(hours) > 23 or int(day or 0) > 366:
        raise RefusedError(MALFORMED)
    time_s = seconds_of_day(hours, minutes, seconds + b"." + hundredths)
    return {"time_of_year": 86400 * (int(day) - 1) + time_s} if day else {"time_of_day": time_s}


def _restore_leading_digit(field_nt: float) -> float:
    """The compact encodings drop 100,000 nT, and leave a value that caesium cannot measure."""
    return field_nt + 100_000 if 0 < field_nt < _LOWEST_FIELD_NT else field_nt


class PackedG882Parser:
    """Packed BCD or excess-3 frames of one counter.

    The closing ``*`` is no digit pair, but the opening ``$`` is also the pair 24. So the tail of a
    frame can pass for a short frame, and the first of a stream is kept only if the second is as
    long.
    """

    def __init__(self, *, excess3: bool) -> None:
        excess = _EXCESS if excess3 else 0
        pair = b"[%b]" % re.escape(bytes(byte + excess for byte in _DECIMAL_PAIR))
        self._frame = re.compile(rb"\$((?:%b{2}){2,10})" % pair)
        self._to_bcd = bytes((byte - excess) % 256 for byte in range(256))
        self._partial = b""
        self._first: bytes | None = None
        self._in_step = False

    def feed(self, data: bytes) -> Samples:
        *pieces, rest = (self._partial + data).split(b"*")
        self._partial = rest[-_LONGEST_PACKED_FRAME:]
        if pieces and not self._in_step:
            if self._first is not None:
                pieces.insert(0, self._first)
            self._in_step = len(pieces) > 1
            if not self._in_step:
                self._first = pieces.pop()
            elif len(pieces[0]) < min(len(pieces[1]), _LONGEST_PACKED_FRAME):
                pieces[0] = b""
        return self._read(pieces)

    def finish(self) -> Samples:
        pieces = [] if self._in_step or self._first is None else [self._first]
        if self._partial:
            pieces.append(b"")
        self._partial, self._in_step = b"", True
        return self._read(pieces)

    def _read(self, pieces: list[bytes]) -> Samples:
        records = []
        for frame in filter(None, map(self._frame.fullmatch, pieces)):
            digits = frame[1].translate(self._to_bcd).hex().encode()
            channels = [digits[start : start + 4] for start in range(8, len(digits), 4)]
            records.append(_reading(_restore_leading_digit(int(digits[:8]) / 1e3), channels))
        return tabulate(records, Counter({MALFORMED: len(pieces) - len(records)}))

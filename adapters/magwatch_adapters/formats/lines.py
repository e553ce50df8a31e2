"""The part that all formats with one record to a line have in common."""

import re
from collections import Counter
from collections.abc import Callable

from magwatch_adapters.formats.framing import LineFramer
from magwatch_adapters.formats.parser import MALFORMED, TOO_LONG, Record, RefusedError, tabulate
from magwatch_adapters.formats.timestamps import parse_time
from magwatch_adapters.samples import Samples

LOGGER_STAMP = rb"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?(?:Z|[-+]\d\d:?\d\d)?)[ \t,]"
"""The time that a logging program puts before each line."""

_STAMPED = re.compile(LOGGER_STAMP)


class LineParser:
    """Makes a parser of a function that reads one line.

    The function returns None for a line that is meant to hold no record, and raises
    `RefusedError`, or `ValueError` for a malformed line. With ``logged``, a logger's stamp is
    taken off the line first and becomes the record's time.
    """

    def __init__(self, read_line: Callable[[bytes], Record | None], *, logged: bool = True) -> None:
        self._read_line = read_line
        self._logged = logged
        self._framer = LineFramer()

    @property
    def senders(self) -> str | None:
        """Who is read and who is not, from a reader that has had to choose."""
        return getattr(self._read_line, "senders", None)

    def feed(self, data: bytes) -> Samples:
        lines, too_long = self._framer.feed(data)
        rejected = Counter({TOO_LONG: too_long})
        records = []
        for line in lines:
            try:
                stamp = _STAMPED.match(line) if self._logged else None
                record = self._read_line(line[stamp.end() :] if stamp else line)
                if record is not None:
                    if stamp:
                        record["time"] = parse_time(stamp[1].decode())
                    records.append(record)
            except RefusedError as refusal:
                rejected[refusal.args[0]] += 1
            except (ValueError, OverflowError):
                rejected[MALFORMED] += 1
        return tabulate(records, rejected)

    def finish(self) -> Samples:
        return self.feed(b"\n")


def find(layout: re.Pattern[bytes], line: bytes) -> re.Match[bytes]:
    """The record in a line, wherever stray bytes have pushed it."""
    match = layout.search(line)
    if match is None:
        raise RefusedError(MALFORMED)
    return match


def seconds_of_day(hours: bytes, minutes: bytes, seconds: bytes) -> float:
    if int(minutes) > 59 or float(seconds) >= 61:
        raise RefusedError(MALFORMED)
    return 3600 * int(hours) + 60 * int(minutes) + float(seconds)

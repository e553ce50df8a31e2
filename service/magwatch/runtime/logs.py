"""Logs on standard error: JSON lines, or plain text on a terminal, at a limited rate."""

import json
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue
from threading import Thread
from time import monotonic
from typing import TextIO

from magwatch.messages import format_time, from_unix

_FIELDS = ("sensor", "suppressed")
_LINES_PER_PERIOD = 10
_PERIOD_S = 60.0
_MOST_KINDS = 1000
_MOST_WAITING_LINES = 1000


@contextmanager
def logging_to_stderr(level: int) -> Iterator[None]:
    """Sends our logs from ``level`` up, and other libraries' warnings, to standard error."""
    handler = BackgroundHandler(sys.stderr)
    handler.setFormatter(TextFormatter() if sys.stderr.isatty() else JsonFormatter())
    handler.addFilter(RateLimit())
    logging.getLogger().addHandler(handler)
    logging.captureWarnings(True)
    for package in ("magwatch", "magwatch_adapters"):
        logging.getLogger(package).setLevel(level)
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        handler.close()


class RateLimit(logging.Filter):
    """Passes ten lines a minute of each kind. The next to pass says how many were held back."""

    def __init__(self) -> None:
        super().__init__()
        self._period_start = monotonic()
        self._passed: Counter[tuple[object, ...]] = Counter()
        self._held: Counter[tuple[object, ...]] = Counter()

    def filter(self, record: logging.LogRecord) -> bool:
        if monotonic() - self._period_start > _PERIOD_S:
            self._period_start = monotonic()
            self._passed.clear()
            self._held = Counter(dict(self._held.most_common(_MOST_KINDS)))
        kind = (record.pathname, record.lineno, record.levelno, getattr(record, "sensor", None))
        if self._passed[kind] >= _LINES_PER_PERIOD:
            self._held[kind] += 1
            return False
        self._passed[kind] += 1
        if held := self._held.pop(kind, 0):
            record.suppressed = held
        return True


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": format_time(from_unix(record.created)),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = "".join(f" {name}={value}" for name, value in _fields(record).items())
        # A message may quote bytes from a wire, which must not drive the terminal.
        message = "".join(c if c.isprintable() else " " for c in record.getMessage())
        line = f"{from_unix(record.created):%H:%M:%S} {record.levelname:<7}{fields} {message}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class BackgroundHandler(logging.Handler):
    """Writes from a thread, so that a log which nobody reads cannot stop the service."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self._lines: Queue[str | None] = Queue(_MOST_WAITING_LINES)
        self._lost = 0
        self._writer = Thread(target=self._write, args=(stream,), name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        if self._lost:
            record.suppressed = getattr(record, "suppressed", 0) + self._lost
        try:
            self._lines.put_nowait(self.format(record))
            self._lost = 0
        except Full:
            self._lost += 1

    def close(self) -> None:
        with suppress(Full):
            self._lines.put_nowait(None)
        self._writer.join(timeout=1.0)
        super().close()

    def _write(self, stream: TextIO) -> None:
        for line in iter(self._lines.get, None):
            with suppress(OSError, ValueError):  # A full disk, or a closed stream.
                write_line(stream, line)


def write_line(stream: TextIO, line: str) -> None:
    """Writes past the stream's buffer, whose lock a blocked thread would hold during exit."""
    data = f"{line}\n".encode(errors="replace")
    while data:
        data = data[os.write(stream.fileno(), data) :]


def _fields(record: logging.LogRecord) -> dict[str, object]:
    return {name: getattr(record, name) for name in _FIELDS if hasattr(record, name)}

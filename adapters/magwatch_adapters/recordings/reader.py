"""From a file, a folder of files or standard input to time-stamped samples."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.recordings.archives import (
    STANDARD_INPUT,
    DamagedArchiveError,
    display_name,
    look_ahead,
    read_chunks,
)
from magwatch_adapters.recordings.recognition import (
    HEAD_BYTES,
    OWN_FORMAT,
    Decoder,
    choose_decoder,
)
from magwatch_adapters.samples import Floats, Samples
from magwatch_adapters.text import narrow_text
from magwatch_adapters.timing.recorded import RecordedTime

_log = logging.getLogger(__name__)

_SHORTEST_STEP_S = 4e-4
_ROWS_SCRUTINISED = 50_000


class _NoSamplesError(InputError):
    pass


class Recording:
    """Iterating gives blocks of samples. The format is found from the content.

    A folder is read as one stream, in the order of its files' names, and ``-`` is standard input.
    ``settings`` are those of the source that was recorded; ``overrides`` are keys of the same kind
    that hold whichever format the file turns out to have.
    ``rate_hz`` gives times to records that have none, and ``near_s`` a day to those without a date.
    ``on_note`` hears of whatever was passed over, and ``on_progress`` of each lot of bytes read.

    Raises `InputError` if there are no samples or if they are ambiguous, and
    `DamagedArchiveError` after the last sample ahead of the damage.
    """

    def __init__(
        self,
        path: Path | str,
        settings: FormatSettings | None = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        rate_hz: float | None = None,
        near_s: float = 0.0,
        on_note: Callable[[str], object] = _log.warning,
        on_progress: Callable[[int], object] = lambda count: None,
    ) -> None:
        self._path = Path(path)
        self.name = display_name(self._path)
        self.format: str | None = None
        """Of the latest file that gave samples."""
        self._settings = settings or FormatSettings()
        self._overrides = overrides or {}
        self._rate_hz, self._near_s = rate_hz, near_s
        self._on_note, self._on_progress = on_note, on_progress

    def size_bytes(self) -> int | None:
        """As stored. Unknown for a pipe."""
        try:
            files = self._files() if self._is_folder() else [self._path]
            return sum(file.stat().st_size for file in files) or None
        except OSError:
            return None

    def __iter__(self) -> Iterator[Samples]:
        clock = RecordedTime(self._rate_hz, self._near_s)
        blocks = self._read_folder() if self._is_folder() else self._read_file(self._path)
        return map(clock.stamp, blocks)

    def _is_folder(self) -> bool:
        try:
            return self._path != STANDARD_INPUT and self._path.is_dir()
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}") from None

    def _files(self) -> list[Path]:
        visible = (path for path in self._path.iterdir() if not path.name.startswith("."))
        return sorted(path for path in visible if path.is_file())

    def _read_folder(self) -> Iterator[Samples]:
        try:
            files = self._files()
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}") from None
        damage = None
        for file in files:
            try:
                yield from self._read_file(file)
            except _NoSamplesError as error:
                self._on_note(f"passed over {error}")
            except DamagedArchiveError as error:
                if damage:
                    self._on_note(str(damage))
                damage = error
        if self.format is None:
            raise InputError(f"{self.name}: no samples: no file in this folder is a recording")
        if damage:
            raise damage

    def _read_file(self, path: Path) -> Iterator[Samples]:
        name = display_name(path)
        first, chunks = look_ahead(narrow_text(read_chunks(path, self._on_progress)), HEAD_BYTES)
        head = b"".join(first)[:HEAD_BYTES]
        try:
            decoder = choose_decoder(head, self._settings, self._overrides)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

        count, damage = 0, None
        rejected: Counter[str] = Counter()
        try:
            for block in _decode(chunks, decoder):
                if count < _ROWS_SCRUTINISED:
                    _refuse_ambiguity(name, decoder, block)
                count += len(block)
                rejected.update(block.rejected)
                if count:
                    self.format = decoder.format
                if len(block) or block.rejected:
                    yield block
        except DamagedArchiveError as error:
            damage = error

        problem = decoder.table.problem if decoder.table else None
        if not count:
            raise _NoSamplesError(
                damage or f"{name}: no samples: {problem or _why(head, decoder.table, rejected)}"
            )
        if problem:
            self._on_note(f"{name}: {problem}")
        if damage and decoder.format != OWN_FORMAT:
            raise damage
        if damage:
            self._on_note(f"{damage}, as when the service is writing it or has lost power")


def read_recording(
    path: Path | str, settings: FormatSettings | None = None, *, rate_hz: float | None = None
) -> Iterator[Samples]:
    """The samples of a `Recording`, block by block."""
    return iter(Recording(path, settings, rate_hz=rate_hz))


def _decode(chunks: Iterator[bytes], decoder: Decoder) -> Iterator[Samples]:
    """Damage leaves the last line unfinished, which is right: it may end in half a number."""
    yield from map(decoder.feed, chunks)
    yield decoder.finish()


def _refuse_ambiguity(name: str, decoder: Decoder, block: Samples) -> None:
    table = decoder.table
    if table and table.ambiguous:
        raise InputError(f"{name}: {table.problem}")
    if table and table.presumes_seconds and (doubt := _doubt_seconds(block.column("time"))):
        raise InputError(f"{name}: {doubt}; set time_unit (--time-unit), to s if they are seconds")


def _doubt_seconds(time: Floats) -> str | None:
    steps = np.diff(time)
    if not (steps > 0).any():
        return None
    step = float(np.median(steps[steps > 0]))
    if step < _SHORTEST_STEP_S:
        return f"the times advance by {step:.2g} a row, as hours or a spreadsheet's days would"
    leaps = (time[:-1] % 100 + step > 59.5) & (np.abs(steps - step - 40) < step / 2)
    if leaps.any() and step < 30 and (time % 100 < 60).all():
        return "the times leap from 59 to 100, as hhmmss would"
    return None


def _why(head: bytes, table: DelimitedParser | None, rejected: Counter[str]) -> str:
    if rejected:
        reasons = ", ".join(f"{count} {reason}" for reason, count in rejected.most_common())
        return f"every record was refused ({reasons})"
    if table and table.layout:
        return "there are no rows under its header"
    if not head.strip():
        return "it is empty"
    return "it is in no known format, and has no rows under a header such as time,f"

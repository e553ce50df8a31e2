"""From a file, a folder of files or standard input to time-stamped samples."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.aseg import Field
from magwatch_adapters.formats.headers import GRID
from magwatch_adapters.formats.positions import place_on_globe
from magwatch_adapters.formats.settings import FormatSettings
from magwatch_adapters.recordings import definitions, workbooks
from magwatch_adapters.recordings.archives import (
    STANDARD_INPUT,
    DamagedArchiveError,
    display_name,
    last_line_first,
    look_ahead,
    read_chunks,
)
from magwatch_adapters.recordings.choices import doubt_seconds
from magwatch_adapters.recordings.recognition import (
    OWN_FORMAT,
    SAMPLE_BYTES,
    Decoder,
    choose_decoder,
)
from magwatch_adapters.recordings.stamps import Timing, stamp
from magwatch_adapters.samples import Samples
from magwatch_adapters.text import decode_text, narrow_text

_log = logging.getLogger(__name__)

_ROWS_SCRUTINISED = 50_000
_QUOTED_BYTES = 120
_MOST_NOTES = 200


class _NoSamplesError(InputError):
    pass


class Recording:
    """Iterating gives blocks of samples. The format is found from the content.

    A folder is read as one stream, in the order of its files' names, and ``-`` is standard input.
    ``settings`` are those of the source that was recorded; ``overrides`` are keys of the same kind
    that hold whichever format the file turns out to have.
    ``rate_hz`` gives times to records that have none, and ``near_s`` a day to those without a date;
    ``start_s`` is the time of the first of them. Records with positions but no time or rate are
    stamped as if passed at ``speed_mps``. ``on_note`` hears of what was chosen and passed over, and
    ``on_progress`` of each lot of bytes read.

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
        start_s: float | None = None,
        speed_mps: float | None = None,
        on_note: Callable[[str], object] = _log.warning,
        on_progress: Callable[[int], object] = lambda count: None,
    ) -> None:
        self._path = Path(path)
        self.name = display_name(self._path)
        self.format: str | None = None
        """Of the latest file that gave samples."""
        self._settings = settings or FormatSettings()
        self._overrides = overrides or {}
        self._timing = Timing(rate_hz, near_s, start_s, speed_mps)
        self._said: set[str] = set()
        self._on_note, self._on_progress = on_note, on_progress

    def size_bytes(self) -> int | None:
        """As stored. Unknown for a pipe."""
        try:
            files = self._files() if self._is_folder() else [definitions.data_of(self._path)]
            return sum(file.stat().st_size for file in files) or None
        except (OSError, InputError):
            return None

    def __iter__(self) -> Iterator[Samples]:
        blocks = self._read_folder() if self._is_folder() else self._read_file(self._path)
        return stamp(blocks, self._timing, partial(self._say, self.name))

    def _say(self, name: str, note: str) -> None:
        """Once, however many files or sheets it holds for."""
        if note not in self._said and len(self._said) < _MOST_NOTES:
            self._said.add(note)
            self._on_note(f"{name}: {note}")

    def _is_folder(self) -> bool:
        try:
            return self._path != STANDARD_INPUT and self._path.is_dir()
        except OSError as error:
            raise InputError(f"{self.name}: {error.strerror}") from None

    def _files(self) -> list[Path]:
        visible = (path for path in self._path.iterdir() if not path.name.startswith("."))
        return sorted(path for path in visible if path.is_file() and not definitions.is_one(path))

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
        path = definitions.data_of(path)
        first, chunks = look_ahead(read_chunks(path, self._on_progress), 8)
        forced = self._overrides.get("format")
        if forced == "workbook" or b"".join(first).startswith(workbooks.MAGIC):
            return self._read_workbook(display_name(path), chunks)
        return self._read_text(display_name(path), chunks, partial(definitions.fields_of, path))

    def _read_workbook(self, name: str, chunks: Iterator[bytes]) -> Iterator[Samples]:
        """Each sheet starts a new line."""
        empty: list[_NoSamplesError] = []
        line, found = 0.0, False
        for sheet, text in workbooks.read_sheets(name, chunks):
            label = None
            try:
                for block in self._read_text(f"{name}, sheet {sheet}", text, lambda: None):
                    if len(block):
                        labels = np.nan_to_num(block.column("line"))
                        lines = line + np.cumsum(np.diff(labels, prepend=label or np.inf) != 0)
                        line, label, found = lines[-1], labels[-1:].tolist(), True
                        block = Samples({**block.columns, "line": lines}, block.rejected)
                    yield block
            except _NoSamplesError as error:
                empty.append(error)
        if not found:
            telling = max(empty, key=lambda error: len(str(error)), default=None)
            raise telling or _NoSamplesError(f"{name}: no samples: it has no sheets")
        self.format = "workbook"
        for passed in empty:
            self._on_note(f"passed over {passed}")

    def _read_text(
        self, name: str, chunks: Iterator[bytes], definition: Callable[[], list[Field] | None]
    ) -> Iterator[Samples]:
        first, chunks = look_ahead(narrow_text(chunks), SAMPLE_BYTES)
        head = b"".join(first)[:SAMPLE_BYTES]
        overrides = {key: value for key, value in self._overrides.items() if value != "workbook"}
        try:
            decoder = choose_decoder(head, self._settings, overrides, definition)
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
                if len(block):
                    self.format = decoder.format
                    block = self._located(name, block)
                    for note in decoder.notes():
                        self._say(name, note)
                if len(block) or block.rejected:
                    yield block
        except DamagedArchiveError as error:
            damage = error

        problem = decoder.table.problem if decoder.table else None
        if not count:
            raise _NoSamplesError(
                damage or f"{name}: no samples: {problem or _why(head, decoder, rejected)}"
            )
        if senders := getattr(decoder.parser, "senders", None):
            self._say(name, senders)
        if problem:
            self._on_note(f"{name}: {problem}")
        if damage and decoder.format != OWN_FORMAT:
            raise damage
        if damage:
            self._on_note(f"{damage}, as when the service is writing it or has lost power")

    def _located(self, name: str, block: Samples) -> Samples:
        """A grid that is still there has had no coordinate system from its format."""
        if not {*GRID} <= block.columns.keys() or "lat" in block.columns:
            return block
        if crs := self._overrides.get("crs", self._settings.crs):
            return Samples(place_on_globe(block.columns, crs), block.rejected)
        self._say(
            name,
            "its eastings and northings are on a grid that it does not name, so alarms have no"
            " position; give --crs, such as --crs EPSG:32630",
        )
        return block


def read_recording(
    path: Path | str, settings: FormatSettings | None = None, *, rate_hz: float | None = None
) -> Iterator[Samples]:
    """The samples of a `Recording`, block by block."""
    return iter(Recording(path, settings, rate_hz=rate_hz))


def _decode(chunks: Iterator[bytes], decoder: Decoder) -> Iterator[Samples]:
    """Damage leaves the last line unfinished, which is right: it may end in half a number."""
    if decoder.reversed_from is not None:
        chunks = last_line_first(chunks, decoder.reversed_from)
    yield from map(decoder.feed, chunks)
    yield decoder.finish()


def _refuse_ambiguity(name: str, decoder: Decoder, block: Samples) -> None:
    table = decoder.table
    if table and table.ambiguous:
        raise InputError(f"{name}: {table.problem}")
    if table and table.presumes_seconds and (doubt := doubt_seconds(block.column("time"))):
        raise InputError(f"{name}: {doubt}; set time_unit (--time-unit), to s if they are seconds")


def _why(head: bytes, decoder: Decoder, rejected: Counter[str]) -> str:
    table = decoder.table
    start = decode_text(head.lstrip()[:_QUOTED_BYTES]).partition("\n")[0]
    if rejected:
        reasons = ", ".join(f"{count} {reason}" for reason, count in rejected.most_common())
        return (
            f"every record was refused ({reasons}), read as {decoder.format} (--format);"
            f" it starts {start!r}"
        )
    if table and table.layout:
        return "there are no rows under its header"
    if not head.strip():
        return "it is empty"
    return (
        "it is in no known format, and has no rows under a header such as time,f; it starts"
        f" {start!r}; give --format, or --column f=HEADING"
    )

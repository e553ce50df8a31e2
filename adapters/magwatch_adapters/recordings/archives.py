"""The bytes of a file or of standard input, unpacked if they are compressed."""

import bz2
import gzip
import io
import lzma
import string
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Any, TypeVar

from magwatch_adapters.errors import InputError

Piece = TypeVar("Piece", bound=Sized)

STANDARD_INPUT = Path("-")
CHUNK_BYTES = 1 << 19

_OPENERS: dict[bytes, Callable[[Any], io.BufferedIOBase]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNREADABLE = {
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it, or pipe it in through zstdcat",
}
_MAGIC_BYTES = 5
_FILLER = bytes(set(string.printable.encode() + b"\0\xff") - set(b"123456789"))
_MOST_FILLER_BYTES = 1 << 25


class DamagedArchiveError(InputError):
    """Raised once everything ahead of the damage has been handed over."""


def display_name(path: Path) -> str:
    """Printable, even if the name's bytes are not UTF-8."""
    return "standard input" if path == STANDARD_INPUT else bytes(path).decode(errors="replace")


def read_chunks(path: Path, on_progress: Callable[[int], object]) -> Iterator[bytes]:
    """Pieces of bounded size. ``on_progress`` gets the count of each lot of stored bytes."""
    first, chunks = look_ahead(_stored_chunks(path), _MAGIC_BYTES)
    magic = b"".join(first)
    for start, description in _UNREADABLE.items():
        if magic.startswith(start):
            raise InputError(f"{display_name(path)} is {description}")
    for start, opener in _OPENERS.items():
        if magic.startswith(start):
            name = display_name(path)
            return _substantial(_unpacked(opener(_ChunkReader(chunks, on_progress)), name), name)
    return _counted(chunks, on_progress)


def look_ahead(pieces: Iterable[Piece], length: int) -> tuple[list[Piece], Iterator[Piece]]:
    """The first pieces, of at least ``length`` in all if there are so many, and the whole stream.

    Damage among them is raised when the stream reaches it, not now.
    """
    pieces = iter(pieces)
    first: list[Piece] = []
    try:
        while length > 0 and (piece := next(pieces, None)) is not None:
            first.append(piece)
            length -= len(piece)
    except DamagedArchiveError as error:
        pieces = _raising(error)
    return first, chain(first, pieces)


def last_line_first(chunks: Iterable[bytes], header_bytes: int) -> Iterator[bytes]:
    """The header, then the other lines in reverse order, by way of a temporary file. Damage is
    raised after them."""
    damage = None
    try:
        with tempfile.TemporaryFile() as spool:
            try:
                spool.writelines(chunk.replace(b"\r", b"\n") for chunk in chunks)
            except DamagedArchiveError as error:
                damage = error
            end, rest = spool.tell(), b""
            spool.seek(0)
            yield spool.read(header_bytes)
            while end > header_bytes:
                start = spool.seek(max(end - CHUNK_BYTES, header_bytes))
                rest, *lines = (spool.read(end - start) + rest[:CHUNK_BYTES]).split(b"\n")
                yield b"\n".join([*lines[::-1], b""])
                end = start
            yield rest
    except OSError as error:
        raise InputError(f"{tempfile.gettempdir()}: {error.strerror}") from None
    if damage:
        raise damage


def _substantial(chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Stops at a long run without numbers, which packs so well that a small file could take hours.
    Such chunks are held back until something follows them, so that they are not parsed in vain."""
    held: list[bytes] = []
    try:
        for chunk in chunks:
            held.append(chunk)
            if 100 * len(chunk.translate(None, _FILLER)) >= len(chunk):
                yield from held
                held = []
            elif sum(map(len, held)) > _MOST_FILLER_BYTES:
                held = []
                raise DamagedArchiveError(
                    f"{name}: the archive holds zeros, blank lines or other text without numbers"
                    f" beyond the limit of {_MOST_FILLER_BYTES >> 20} MB in a row"
                )
    except DamagedArchiveError:
        yield from held
        raise
    yield from held


def _raising(error: Exception) -> Iterator[Any]:
    yield from ()
    raise error


def _counted(chunks: Iterator[bytes], on_progress: Callable[[int], object]) -> Iterator[bytes]:
    for chunk in chunks:
        on_progress(len(chunk))
        yield chunk


def _stored_chunks(path: Path) -> Iterator[bytes]:
    try:
        file: Any
        with nullcontext(sys.stdin.buffer) if path == STANDARD_INPUT else path.open("rb") as file:
            # read1 hands over what a pipe holds now, without waiting for a full chunk.
            while chunk := file.read1(CHUNK_BYTES):
                yield chunk
    except OSError as error:
        raise InputError(f"{display_name(path)}: {error.strerror}") from None


def _unpacked(archive: io.BufferedIOBase, name: str) -> Iterator[bytes]:
    pending, total, fault = bytearray(), 0, None
    try:
        # Unlike read, read1 loses nothing that it has unpacked when it meets the damage.
        while piece := archive.read1(CHUNK_BYTES):
            pending += piece
            total += len(piece)
            if len(pending) >= CHUNK_BYTES:
                yield bytes(pending)
                pending.clear()
    except EOFError:
        fault = "is cut short"
    except (OSError, lzma.LZMAError, zlib.error) as error:
        fault = f"is damaged ({error})"
    yield bytes(pending)
    if fault:
        raise DamagedArchiveError(f"{name}: the archive {fault} after {total:,} unpacked bytes")


class _ChunkReader(io.RawIOBase):
    """Lets the unpackers read a stream whose start has already been looked at."""

    def __init__(self, chunks: Iterator[bytes], on_progress: Callable[[int], object]) -> None:
        self._chunks, self._on_progress = chunks, on_progress
        self._current = io.BytesIO()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not (count := self._current.readinto(buffer)):
            self._current = io.BytesIO(next(self._chunks, b""))
            count = self._current.readinto(buffer)
        self._on_progress(count)
        return count

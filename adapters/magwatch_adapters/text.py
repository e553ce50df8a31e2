"""Text as people save it: with or without a byte-order mark, in UTF-8, UTF-16 or a code page."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

# The mark of little-endian UTF-32 starts with that of UTF-16, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
"""From the escape of each byte that is not UTF-8 to its character."""
_FEWEST_BYTES, _TELLING_BYTES = 8, 256


def decode_text(data: bytes) -> str:
    """The text of a file or a line, with every line ending as a line feed. Never raises.

    Bytes that are neither marked nor valid UTF-8 are read as Windows-1252. The names and numbers
    that matter are ASCII in every code page, and µ and ° are the same in most.
    """
    if encoding := _evident_encoding(data):
        text = data.decode(encoding, errors="replace")
    else:
        text = data.decode(errors="surrogateescape").translate(_WINDOWS_1252)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").removesuffix("\x1a")


def needs_guess(data: bytes) -> bool:
    """Whether `decode_text` presumes a code page, which would garble Cyrillic or Chinese."""
    text = data.decode(errors="surrogateescape")
    return _evident_encoding(data) is None and text.translate(_WINDOWS_1252) != text


def narrow_text(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """The stream with any mark dropped and UTF-16 or UTF-32 turned into UTF-8.

    Any other stream, binary ones included, passes unchanged.
    """
    chunks = iter(chunks)
    head = b""
    while len(head) < _FEWEST_BYTES and (chunk := next(chunks, None)) is not None:
        head += chunk
    encoding = _evident_encoding(head)
    if encoding in (None, "utf-8-sig"):
        yield head.removeprefix(codecs.BOM_UTF8)
        yield from chunks
    else:
        for text in codecs.iterdecode(chain([head], chunks), encoding, errors="replace"):
            yield text.encode()


def _evident_encoding(data: bytes) -> str | None:
    """The encoding that a mark declares, or that the zero bytes of unmarked UTF-16 betray."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:_TELLING_BYTES]
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if 0 not in head[low::2] and head[high::2].count(0) > 0.4 * len(head):
            return encoding
    return None

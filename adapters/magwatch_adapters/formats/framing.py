"""Cuts a byte stream into lines, holding no more than one bounded line."""

MAX_LINE_BYTES = 4096


class LineFramer:
    """Lines end at CR, LF or both. Empty ones are dropped."""

    def __init__(self, limit_bytes: int = MAX_LINE_BYTES) -> None:
        self._limit_bytes = limit_bytes
        self._partial = bytearray()
        self._skipping = False

    def feed(self, data: bytes) -> tuple[list[bytes], int]:
        """The lines that ``data`` completes, and how many went past the limit."""
        *lines, rest = data.replace(b"\r", b"\n").split(b"\n")
        if lines:
            lines[0] = b"" if self._skipping else bytes(self._partial) + lines[0]
            self._partial.clear()
            self._skipping = False
        too_long = 0
        if max(map(len, lines), default=0) > self._limit_bytes:
            too_long = len(lines)
            lines = [line for line in lines if len(line) <= self._limit_bytes]
            too_long -= len(lines)
        if not self._skipping:
            self._partial += rest
        if len(self._partial) > self._limit_bytes:
            self._partial.clear()
            self._skipping = True
            too_long += 1
        return list(filter(None, lines)), too_long

    def finish(self) -> list[bytes]:
        """The last line, if it had no ending."""
        return self.feed(b"\n")[0]

"""What every format offers: bytes in, samples out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from magwatch_adapters.samples import Samples

Record = dict[str, float]

MAX_PAYLOAD_BYTES = 8 * 2**20
"""The limit on a message, and on a line of a format that puts many records on one."""

MALFORMED = "malformed"
CHECKSUM = "checksum"
TOO_LONG = "too_long"
INVALID = "invalid"


class Parser(Protocol):
    """Never raises on its input, and gives the same samples however the bytes are cut."""

    def feed(self, data: bytes) -> Samples:
        """The records that ``data`` completes."""

    def finish(self) -> Samples:
        """What is left at the end of a stream, datagram or message. Feeding may go on."""


@runtime_checkable
class MessageParser(Protocol):
    """A format that makes use of the boundaries between datagrams or messages."""

    def feed_messages(self, payloads: Sequence[bytes]) -> Samples:
        """The records of whole messages."""


class RefusedError(Exception):
    """A record cannot be used. The one argument is the reason under which it is counted."""


def tabulate(records: Sequence[Mapping[str, float]], rejected: Counter[str]) -> Samples:
    """``records`` as columns, with NaN where one lacks a value."""
    names = dict.fromkeys(name for record in records for name in record)
    columns = {
        name: np.array([record.get(name, np.nan) for record in records], dtype=float)
        for name in names
    }
    return Samples(columns, dict(+rejected))

"""Sorts the bytes from an MQTT 3.1.1 broker into payloads and everything else."""

from typing import NamedTuple

from magwatch_adapters.formats.parser import MAX_PAYLOAD_BYTES

_PUBLISH_AT_MOST_ONCE = 0x30
_RETAIN = 0x01
_LONGEST_TOPIC_BYTES = 2 + 0xFFFF


class Publications(NamedTuple):
    payloads: list[bytes]
    topics: list[bytes]
    too_long: int
    retained: int
    """The broker's copies of old messages, which are left out."""


class PublicationSplitter:
    """Takes the QoS 0 publications, which need no reply, out of the stream of packets.

    A packet past the limit is skipped as it comes, and never held. A retained message is passed on
    only from a topic that ends in ``timeless``.
    """

    def __init__(self, timeless: bytes | None = None) -> None:
        self._timeless = timeless
        self.other_packets = bytearray()
        self._partial = bytearray()
        self._to_skip = 0

    def feed(self, data: bytes) -> Publications:
        """What ``data`` completes."""
        stream = self._partial
        stream += data
        payloads, topics, too_long, retained = [], [], 0, 0
        start, size = self._to_skip, len(stream)
        while start + 1 < size:
            body, length = _body_and_length(stream, start)
            end = body + length
            if length > MAX_PAYLOAD_BYTES + _LONGEST_TOPIC_BYTES:
                too_long += 1
            elif end > size:
                break
            elif stream[start] & ~_RETAIN == _PUBLISH_AT_MOST_ONCE and length >= 2:
                payload = body + 2 + (stream[body] << 8 | stream[body + 1])
                topic = bytes(stream[body + 2 : payload])
                if stream[start] & _RETAIN and not (
                    self._timeless and topic.endswith(self._timeless)
                ):
                    retained += 1
                else:
                    payloads.append(bytes(stream[payload:end]))
                    topics.append(topic)
            else:
                self.other_packets += stream[start:end]
            start = end
        self._to_skip = max(start - size, 0)
        del stream[:start]
        return Publications(payloads, topics, too_long, retained)


def _body_and_length(stream: bytearray, start: int) -> tuple[int, int]:
    """Where a packet's body starts, and how long it is; past the end if the header is cut."""
    length = 0
    for place in range(start + 1, min(start + 5, len(stream))):
        length |= (stream[place] & 0x7F) << 7 * (place - start - 1)
        if stream[place] < 0x80 or place == start + 4:
            return place + 1, length
    return len(stream) + 1, 0

"""Keeping to one magnetometer where several hosts or topics reach one source. No I/O."""

from collections.abc import Sequence

from magwatch_adapters.formats.registry import SourceParser, create_parser
from magwatch_adapters.settings import LiveSource
from magwatch_adapters.units import field_columns

_MOST_SENDERS = 32
_SILENCE_S = 10.0


class Senders:
    """Passes the messages of the first sender of a field, and of all who send none.

    Nothing tells which of two magnetometers is meant, so a second is a problem. When the first
    falls silent, only a newcomer takes its place: that is the same one at a new address.
    """

    def __init__(self, settings: LiveSource) -> None:
        self._settings = settings
        self._chosen: str | None = None
        self._chosen_s = self._rival_s = 0.0
        self._first_heard_s: dict[str, float] = {}
        """Of each that has sent a field."""
        self._undecided: dict[str, SourceParser] = {}
        self._rival: str | None = None

    def problem(self, now_s: float) -> str | None:
        if self._rival is None or now_s - self._rival_s > _SILENCE_S:
            return None
        remedy = "narrow the topic" if self._settings.type == "mqtt" else "name one with sender"
        return f"more than one sends a field: reading {self._chosen}, not {self._rival}; {remedy}"

    def select(self, senders: Sequence[str], payloads: list[bytes], now_s: float) -> list[bytes]:
        """The payloads to read. ``senders`` has one name for each."""
        if senders.count(self._chosen) == len(senders):
            self._chosen_s = now_s
            return payloads
        pairs = zip(senders, payloads, strict=True)
        return [payload for sender, payload in pairs if self._passes(sender, payload, now_s)]

    def _passes(self, sender: str, payload: bytes, now_s: float) -> bool:
        if sender not in self._first_heard_s:
            if not self._sends_field(sender, payload):
                return True
            if len(self._first_heard_s) < _MOST_SENDERS:
                self._first_heard_s[sender] = now_s
        newcomer = self._first_heard_s.get(sender, now_s) > self._chosen_s
        if self._chosen is None or (newcomer and now_s - self._chosen_s > _SILENCE_S):
            self._chosen, self._rival = sender, None
        if sender == self._chosen:
            self._chosen_s = now_s
        else:
            self._rival, self._rival_s = sender, now_s
        return sender == self._chosen

    def _sends_field(self, sender: str, payload: bytes) -> bool:
        if self._settings.format == "martas":  # Its data cannot be read until its layout comes.
            return True
        parser = self._undecided.pop(sender, None) or create_parser(self._settings)
        if field_columns(parser.feed_messages([payload]).columns):
            return True
        if len(self._undecided) < _MOST_SENDERS:
            self._undecided[sender] = parser
        return False

"""Keeping to one instrument where several hosts or topics reach one source. No I/O."""

import re
from collections.abc import Sequence

from magwatch_adapters.formats.registry import SourceParser, create_parser
from magwatch_adapters.settings import LiveSource
from magwatch_adapters.units import field_columns

_MOST_SENDERS = 32
_SILENCE_S = 10.0
_FIX = re.compile(rb"\$(\w\w)(?:GGA|GLL|RMC),")


class Senders:
    """Passes the messages of the first sender of a field, and of all who send none.

    Nothing tells which of two magnetometers is meant, so a second is a problem. When the first
    falls silent, only a newcomer takes its place: that is the same one at a new address.

    For ``navigation`` the same goes for positions, unless their talkers tell them apart.
    """

    def __init__(self, settings: LiveSource, *, navigation: bool = False) -> None:
        self._settings, self._navigation = settings, navigation
        self._talkers: set[bytes] = set()
        self._chosen: str | None = None
        self._chosen_s = self._rival_s = 0.0
        self._first_heard_s: dict[str, float] = {}
        """Of each that contends."""
        self._undecided: dict[str, SourceParser] = {}
        self._rival: str | None = None

    def problem(self, now_s: float) -> str | None:
        if self._rival is None or now_s - self._rival_s > _SILENCE_S:
            return None
        remedy = "narrow the topic" if self._settings.type == "mqtt" else "name one with sender"
        what = "position" if self._navigation else "field"
        return f"more than one sends a {what}: reading {self._chosen}, not {self._rival}; {remedy}"

    def select(self, senders: Sequence[str], payloads: list[bytes], now_s: float) -> list[bytes]:
        """The payloads to read. ``senders`` has one name for each."""
        if senders.count(self._chosen) == len(senders):
            self._chosen_s = now_s
            return payloads
        pairs = zip(senders, payloads, strict=True)
        return [payload for sender, payload in pairs if self._passes(sender, payload, now_s)]

    def _passes(self, sender: str, payload: bytes, now_s: float) -> bool:
        if sender not in self._first_heard_s:
            if not self._contends(sender, payload):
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

    def _contends(self, sender: str, payload: bytes) -> bool:
        if self._settings.format == "martas":  # Its data cannot be read until its layout comes.
            return True
        parser = self._undecided.pop(sender, None) or create_parser(self._settings)
        columns = parser.feed_messages([payload]).columns
        if self._navigation and "lat" in columns:
            talkers = set(_FIX.findall(payload)) or {b""}
            self._talkers = self._talkers or talkers
            if self._talkers & talkers:
                return True
        elif field_columns(columns) and not self._navigation:
            return True
        if len(self._undecided) < _MOST_SENDERS:
            self._undecided[sender] = parser
        return False

"""Keeping to one instrument where several hosts or topics reach one source. No I/O."""

import re
from collections import defaultdict
from collections.abc import Sequence

from magwatch_adapters.formats.registry import SourceParser, create_parser
from magwatch_adapters.formats.shared_wire import carries_sentences
from magwatch_adapters.settings import LiveSource
from magwatch_adapters.units import field_columns

_MOST_SENDERS = 32
_SILENCE_S = 10.0
_SENTENCE = re.compile(
    rb"(?m)^[^$\n]*\$(?P<talker>[A-Z]{2})(?:(?P<fix>GGA|GLL|RMC|VTG)|HDT|THS|SHR),.*\n?"
)

_Role = tuple[str, bytes]
"""What is sent, and by which NMEA talker. The parser chooses between different talkers."""
_FIELD, _POSITION, _ATTITUDE = ("a field", b""), ("a position", b""), ("an attitude", b"")


class _Contest:
    """The senders of one role, of which the first is read.

    When it falls silent, only a newcomer takes its place: that is the same one at a new address.
    """

    def __init__(self) -> None:
        self.chosen: str | None = None
        self.rival: str | None = None
        self.chosen_s = self.rival_s = 0.0
        self.first_heard_s: dict[str, float] = {}

    def accepts(self, sender: str, now_s: float) -> bool:
        if len(self.first_heard_s) < _MOST_SENDERS:
            self.first_heard_s.setdefault(sender, now_s)
        newcomer = self.first_heard_s.get(sender, now_s) > self.chosen_s
        if self.chosen is None or (newcomer and now_s - self.chosen_s > _SILENCE_S):
            self.chosen, self.rival = sender, None
        if sender == self.chosen:
            self.chosen_s = now_s
        else:
            self.rival, self.rival_s = sender, now_s
        return sender == self.chosen


class Senders:
    """Passes one sender of a field, one of a position and one of an attitude.

    Nothing tells which of two is meant, so a second is a problem.
    """

    def __init__(self, settings: LiveSource, *, navigation: bool = False) -> None:
        self._settings, self._navigation = settings, navigation
        self._contests: defaultdict[_Role, _Contest] = defaultdict(_Contest)
        self._main = _POSITION if navigation else _FIELD
        self._undecided: dict[str, SourceParser] = {}

    def problem(self, now_s: float) -> str | None:
        for role, contest in self._contests.items():
            if contest.rival is not None and now_s - contest.rival_s <= _SILENCE_S:
                reading = f"reading {contest.chosen}, not {contest.rival}"
                return f"more than one sends {role[0]}: {reading}; {self._remedy(role)}"
        return None

    def select(self, senders: Sequence[str], payloads: list[bytes], now_s: float) -> list[bytes]:
        """What to read of the payloads. ``senders`` has one name for each."""
        main = self._contests[self._main]
        if senders.count(main.chosen) == len(senders) and not any(map(carries_sentences, payloads)):
            main.chosen_s = now_s
            return payloads
        pairs = zip(senders, payloads, strict=True)
        return [part for sender, each in pairs if (part := self._wanted(sender, each, now_s))]

    def _wanted(self, sender: str, payload: bytes, now_s: float) -> bytes:
        def unless_rival(sentence: re.Match[bytes]) -> bytes:
            role = (_POSITION if sentence["fix"] else _ATTITUDE)[0], sentence["talker"]
            return sentence[0] if self._contests[role].accepts(sender, now_s) else b""

        role = self._role(sender, payload)
        if role and not self._contests[role].accepts(sender, now_s):
            return b""
        return _SENTENCE.sub(unless_rival, payload)

    def _role(self, sender: str, payload: bytes) -> _Role | None:
        """That of a sender's records, apart from any NMEA sentences among them."""
        # MARTAS data cannot be read until its layout comes.
        if sender in self._contests[self._main].first_heard_s or self._settings.format == "martas":
            return self._main
        parser = self._undecided.pop(sender, None) or create_parser(self._settings)
        columns = parser.feed_messages([payload]).columns
        if len(self._undecided) < _MOST_SENDERS:
            self._undecided[sender] = parser
        if field_columns(columns) and not self._navigation:
            return _FIELD
        if carries_sentences(payload) or columns.keys().isdisjoint(("lat", "yaw")):
            return None
        return _POSITION if "lat" in columns else _ATTITUDE

    def _remedy(self, role: _Role) -> str:
        if self._settings.type == "mqtt":
            return "narrow the topic"
        if role == _FIELD or self._navigation:
            return "name one with sender"
        return "send only one of them to this port"

"""Which NMEA talker to believe, where several send the same quantity."""

import math
from dataclasses import dataclass

from magwatch_adapters.formats.timestamps import DAY_S

_GNSS = (b"IN", b"GN", b"GP", b"GA", b"GL", b"GB", b"BD", b"GQ", b"GI")
_GYROS = (b"HE", b"HN")
_SILENCE_S = 3.0
_SILENCE_SENTENCES = 50
_MOST_NAMED = 8


@dataclass
class _Choice:
    talker: bytes
    rival_since_s: float = math.nan
    rivals_heard: int = 0
    """Since this talker last gave the quantity."""


class Talkers:
    """Takes each quantity from the best talker that gives it, or from the ``named`` one.

    An inertial system comes before a receiver, and for the heading a gyro before both. Other
    talkers, such as plotters and acoustic trackers, never stand in for a receiver that has failed.
    """

    def __init__(self, named: str | None) -> None:
        self._named = (named or "").upper().encode()
        self._choices: dict[str, _Choice] = {}
        self._heard: dict[str, set[bytes]] = {}

    def __str__(self) -> str:
        """Empty while no quantity has had two talkers."""
        choices = ((name, choice.talker) for name, choice in self._choices.items())
        return "; ".join(
            f"{name} from {talker.decode()}, not {b', '.join(sorted(others)).decode()}"
            for name, talker in choices
            if (others := self._heard[name] - {talker})
        )

    def is_rival(self, quantity: str, talker: bytes) -> bool:
        return quantity in self._choices and self._choices[quantity].talker != talker

    @property
    def has_gyro(self) -> bool:
        return "heading" in self._choices and self._choices["heading"].talker in _GYROS

    def accepts(self, quantity: str, talker: bytes, time_s: float) -> bool:
        """``time_s`` is the sentence's time of day, or NaN."""
        heard = self._heard.setdefault(quantity, set())
        if len(heard) < _MOST_NAMED:
            heard.add(talker)
        if self.is_rival(quantity, talker):
            choice = self._choices[quantity]
            choice.rivals_heard += 1
            if math.isnan(choice.rival_since_s):
                choice.rival_since_s = time_s
            waited_s = math.remainder(time_s - choice.rival_since_s, DAY_S)
            silent = abs(waited_s) >= _SILENCE_S or (
                math.isnan(choice.rival_since_s) and choice.rivals_heard > _SILENCE_SENTENCES
            )
            ours, theirs = self._rank(quantity, choice.talker), self._rank(quantity, talker)
            fit = quantity == "heading" or talker in _GNSS or choice.talker not in _GNSS
            if not (theirs < ours or (silent and fit and choice.talker != self._named)):
                return False
        self._choices[quantity] = _Choice(talker)
        return True

    def _rank(self, quantity: str, talker: bytes) -> int:
        order = (self._named, *(_GYROS if quantity == "heading" else ()), *_GNSS, talker)
        return order.index(talker)

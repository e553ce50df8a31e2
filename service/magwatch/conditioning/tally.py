"""The count of everything that was accepted, refused, mended and searched."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Tally:
    """Each record is either accepted or rejected. Glitches are counted once for each fault."""

    accepted: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    glitches: Counter[str] = field(default_factory=Counter)
    seconds_watched: float = 0.0
    windows: int = 0
    windows_over_threshold: int = 0
    alarms: int = 0

    def reject(self, reason: str, count: int) -> None:
        if count:
            self.rejected[reason] += int(count)

    def glitch(self, kind: str, count: int = 1) -> None:
        if count:
            self.glitches[kind] += int(count)

"""The first rows of a stream, held until they show its rate and its speed."""

from magwatch.conditioning.navigation.motion import Motion
from magwatch.conditioning.rows import Rows, join
from magwatch.conditioning.timing.grid import STAMPS_FOR_RATE, Cadence
from magwatch.conditioning.timing.pace import Pace
from magwatch.settings import DetectorSettings

_MOST_ROWS = 256 * STAMPS_FOR_RATE
_AT_REST_MPS = 0.1
_TAXIING = 0.1
"""Below this share of the configured speed, the platform has yet to get under way."""


class RateEstimator:
    """Looks each time the rows have doubled, so that the result does not depend on block sizes."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._blocks: list[Rows] = []
        self._count, self._next_look = 0, STAMPS_FOR_RATE
        self.waiting_for = "the first samples"

    def __call__(self, rows: Rows) -> tuple[Rows, tuple[Cadence, Pace] | None]:
        """The rows still to be dealt with: with a result, these include all that were held."""
        used = min(len(rows), self._next_look - self._count)
        self._blocks.append(rows[:used])
        self._count += used
        if self._count < self._next_look:
            return rows[used:], None
        held = join(*self._blocks)
        cadence, speeds = Cadence.of(held["time"]), self._speeds(held[len(held) // 2 :])
        if cadence and speeds:
            pace = Pace.of(self._settings, cadence.interval_s, speeds)
            return join(held, rows[used:]), (cadence, pace)
        self.waiting_for = (
            "a speed: none is set, and navigation gives none"
            if cadence
            else "time stamps that advance"
        )
        if len(held) < _MOST_ROWS:
            self._next_look *= 2
        else:
            held = held[len(held) // 32 :]
        self._blocks, self._count = [held], len(held)
        return rows[used:], None

    def _speeds(self, rows: Rows) -> tuple[float, float] | None:
        configured = self._settings.speed_span_mps
        speed = Motion.of(rows).speed_mps if self._settings.platform == "moving" else None
        if speed and speed > (_TAXIING * configured[0] if configured else _AT_REST_MPS):
            return speed, speed
        return configured

"""Taking the platform's own field out of the total field."""

from magwatch.conditioning.compensation import Compensation
from magwatch.conditioning.rows import Rows, join


class Compensator:
    """Corrects the total-field channel. Lags by one row, for the derivative of the fluxgate."""

    def __init__(self, compensation: Compensation, channel: int, interval_s: float) -> None:
        self._compensation, self._channel, self._interval_s = compensation, channel, interval_s
        self._pending: Rows | None = None

    def __call__(self, rows: Rows) -> Rows:
        rows = join(rows) if self._pending is None else join(self._pending, rows)
        self._pending = join(rows[-2:])
        if len(rows) < 3:
            return rows[:0]
        field = self._compensation.platform_field(rows["vector"], self._interval_s)
        rows["values"][1:-1, self._channel] -= field
        rows["known"][1:-1] = rows["known"][2:].copy()
        return rows[1:-1]

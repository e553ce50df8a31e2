"""What is wrong with a source, judged from what it has delivered. No I/O and no clock."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from magwatch_adapters.formats.nmea import NO_FIX
from magwatch_adapters.formats.parser import INVALID, MALFORMED
from magwatch_adapters.formats.recognition import recognise
from magwatch_adapters.formats.registry import BINARY_FORMATS
from magwatch_adapters.samples import Samples
from magwatch_adapters.settings import FileSource, LiveSource, SerialSource
from magwatch_adapters.timing.live import NO_TIME
from magwatch_adapters.units import unit_warning

RETAINED = "retained"

_SHORTEST_SILENCE_S = 3.0
_PERIOD_S = 10.0
_EVIDENCE_BYTES = 2048
_EVIDENCE_ROWS = 8
_MANY_REFUSED = 0.2
_RATE_TOLERANCE = 0.08
_CAUSES = {
    NO_FIX: "the receiver has no fix",
    NO_TIME: "its samples carry no time; set rate_hz",
    INVALID: "the instrument marks its readings invalid; check its lock and orientation",
    "weak_signal": "the signal is below min_signal; check warm-up and the dead zone",
    "fill_value": "the instrument sends fill values in place of readings",
    "instrument_error": "the instrument reports errors",
    "overload": "records arrive faster than they can be read",
}
_SILENT_INSTRUMENT = "check power and cable, and whether the instrument needs start_commands"
_SILENCE_HINTS = {
    "mqtt": "check the topic, and that something publishes to it",
    "udp": "check the sender, that host is an address it can reach, and that no other program"
    " takes its datagrams: only broadcasts and multicasts reach every listener",
}


@dataclass
class _Period:
    start_s: float
    records: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    unit_checked: bool = False


class Health:
    """Hears everything that happens to one source, and names its problem."""

    def __init__(self, settings: LiveSource | FileSource, rate_hz: float | None) -> None:
        self.connected = False
        self.connections = 0
        self.received_bytes = 0
        self.records = 0
        self.counted = False
        """Whether the records have no clock, so that their times come from ``rate_hz``."""
        self.rejected: Counter[str] = Counter()
        self.parser_problem: str | None = None
        self.senders: str | None = None
        """Whom the parser has chosen to read."""
        self.rivalry: str | None = None
        self.last_record_s = -math.inf
        self._settings = settings
        self._rate_hz = rate_hz
        self._failure: str | None = None
        self._connected_s = self._last_bytes_s = self._fix_s = self._no_fix_s = -math.inf
        self._gaps_s: deque[float] = deque([1 / rate_hz if rate_hz else 0.0], maxlen=32)
        self._fix_gaps_s: deque[float] = deque(maxlen=32)
        self._bytes = b""
        self._rows = Samples()
        self._first_delivery = (math.nan, 0)
        self._period = self._last_period = _Period(-math.inf)
        self._rates_hz: deque[float] = deque(maxlen=2)
        self._unit_warning: str | None = None
        self._misreading: tuple[float, str] = (-math.inf, "")

    @property
    def patience_s(self) -> float:
        """The longest silence that is normal for this source. One outage does not make it so."""
        return _patience_s(self._gaps_s)

    @property
    def arrival_rate_hz(self) -> float | None:
        """Records a second since the first, refused ones included."""
        first_s, first_records = self._first_delivery
        records = self.records + self.rejected.total() - self.rejected[NO_TIME] - first_records
        return records / (self.last_record_s - first_s) if self.last_record_s > first_s else None

    def note_connection(self, now_s: float) -> None:
        self.connected, self._failure, self._connected_s = True, None, now_s
        self.connections += 1

    def note_loss(self, reason: str | None) -> None:
        self.connected, self._failure = False, reason

    def note_bytes(self, pieces: list[bytes], now_s: float) -> None:
        self.received_bytes += sum(map(len, pieces))
        self._last_bytes_s = now_s
        separator = b"" if self._settings.type in ("serial", "tcp") else b"\n"
        newest = separator.join(
            [self._bytes, *(piece[-_EVIDENCE_BYTES:] for piece in pieces[-16:])]
        )
        self._bytes = newest[-_EVIDENCE_BYTES:]

    def note_records(self, samples: Samples, now_s: float) -> None:
        """Takes the samples as parsed, before they are stamped."""
        period = self._period
        if now_s - period.start_s >= _PERIOD_S:
            slots = period.records + period.rejected.total() - period.rejected[NO_TIME]
            self._rates_hz.append(slots / (now_s - period.start_s) if self.counted else 0.0)
            self._last_period, self._period = period, _Period(now_s)
        self._period.records += len(samples)
        self.records += len(samples)
        if samples.rejected:
            self.note_rejects(samples.rejected)
        if NO_FIX in samples.rejected:
            self._no_fix_s = now_s
        if "lat" in samples.columns and np.isfinite(samples.columns["lat"]).any():
            if self._fix_s > -math.inf:
                self._fix_gaps_s.append(now_s - self._fix_s)
            self._fix_s = now_s
        if len(samples):
            self.counted = "sequence" in samples.columns
            if self.last_record_s > -math.inf:
                self._gaps_s.append(now_s - self.last_record_s)
            else:
                self._first_delivery = (now_s, self.records + self.rejected.total())
            self.last_record_s = now_s
            self._check_unit(samples)

    def note_rejects(self, rejected: Mapping[str, int]) -> None:
        self._period.rejected.update(rejected)
        self.rejected.update(rejected)

    def verdict(self, now_s: float) -> str | None:
        """As `problem`, but without waiting any longer for a first record."""
        if not (self.connections or self._failure):
            return f"{self._settings.address}: no answer"
        if self.records or self._failure or isinstance(self._settings, FileSource):
            return self.problem(now_s)
        cause = self._why_no_records(now_s) if self.received_bytes else self._why_silent()
        return f"{self._settings.address}: {cause}"

    def problem(self, now_s: float) -> str | None:
        """One sentence that names the source; None if all is well, or it is too early to say."""
        if self._failure:
            return self._failure
        live = self.connected and not isinstance(self._settings, FileSource)
        cause = self._cause(now_s) if live else self._unit_warning
        return cause and f"{self._settings.address}: {cause}"

    def _cause(self, now_s: float) -> str | None:
        if now_s - max(self._last_bytes_s, self._connected_s) > self.patience_s:
            return self._why_silent()
        if now_s - max(self.last_record_s, self._connected_s) > self.patience_s:
            return self._why_no_records(now_s)
        rejected = self._period.rejected + self._last_period.rejected
        records = self._period.records + self._last_period.records
        reason = self._commonest_reason()
        if self._unit_warning or self.rivalry:
            return self._unit_warning or self.rivalry
        if reason == NO_TIME:
            return _CAUSES[NO_TIME]
        if now_s - self._no_fix_s < _SHORTEST_SILENCE_S < now_s - self._fix_s:
            return _CAUSES[NO_FIX]
        if self._fix_gaps_s and now_s - self._fix_s > _patience_s(self._fix_gaps_s):
            return "positions have stopped; check the receiver and its cable"
        share = rejected.total() / (rejected.total() + records + _EVIDENCE_ROWS)
        if share > _MANY_REFUSED and reason != NO_FIX and self._period.rejected and records:
            cause = _CAUSES.get(reason, f"they are {reason}; check the cable and the format")
            return f"many records are refused: {cause}"
        return self._rate_problem()

    def _check_unit(self, samples: Samples) -> None:
        if self._period.unit_checked:
            return
        self._rows = Samples.concatenate([self._rows, samples[-1000:]])
        self._unit_warning = unit_warning(self._rows) or (
            self._unit_warning if len(self._rows) < _EVIDENCE_ROWS else None
        )
        if len(self._rows) >= _EVIDENCE_ROWS:
            self._rows, self._period.unit_checked = Samples(), True

    def _commonest_reason(self) -> str:
        rejected = self._period.rejected or self._last_period.rejected
        return max(rejected, key=rejected.__getitem__, default=MALFORMED)

    def _why_silent(self) -> str:
        old = " except for a retained message, which is old" if self.rejected[RETAINED] else ""
        hint = _SILENCE_HINTS.get(self._settings.type, _SILENT_INSTRUMENT)
        return f"open but silent{old}; {hint}"

    def _why_no_records(self, now_s: float) -> str:
        if cause := _CAUSES.get(self._commonest_reason()):
            return cause
        # Trying every format takes some milliseconds, and the status is asked for often.
        if now_s - self._misreading[0] > _PERIOD_S:
            self._misreading = (now_s, self._diagnose_bytes())
        return self._misreading[1]

    def _diagnose_bytes(self) -> str:
        settings = self._settings
        opening = f"bytes arrive but no {settings.format} records"
        likely = recognise(self._bytes)
        if likely and likely != settings.format:
            return f'{opening}; they look like format = "{likely}"'
        binary_bytes = len(self._bytes.translate(None, bytes(range(32, 127)) + b"\r\n\t"))
        if settings.format in BINARY_FORMATS or binary_bytes > len(self._bytes) / 10:
            if isinstance(settings, SerialSource):
                return f"{opening}; the baud rate ({settings.baud}) is probably wrong"
            return f"{opening}; check the format, and the baud rate of any serial server"
        if settings.format == "martas":
            return f"{opening}; waiting for the sensor's meta topic"
        line = max(self._bytes.splitlines()[-2:], key=len, default=b"")[:80].decode("latin-1")
        return f"{opening}; {self.parser_problem or f'it sends {line!a}'}"

    def _rate_problem(self) -> str | None:
        """Only a steady rate counts: a backlog or a recording sent at speed is no fault."""
        if len(self._rates_hz) < 2 or not all(self._rates_hz):
            return None
        earlier_hz, rate_hz = self._rates_hz
        steady = abs(rate_hz / earlier_hz - 1) < _RATE_TOLERANCE
        return rate_mismatch(rate_hz, self._rate_hz) if steady else None


def _patience_s(gaps_s: Iterable[float]) -> float:
    longest_s = sorted(gaps_s)
    return max(_SHORTEST_SILENCE_S, 3 * longest_s[-2 if len(longest_s) > 2 else -1])


def rate_mismatch(measured_hz: float, configured_hz: float | None) -> str | None:
    if configured_hz is None or abs(measured_hz / configured_hz - 1) < _RATE_TOLERANCE:
        return None
    return f"samples arrive at {measured_hz:.3g} Hz, but rate_hz is {configured_hz:g}"

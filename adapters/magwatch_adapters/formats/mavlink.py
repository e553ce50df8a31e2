"""MAVLink 1 and 2: an autopilot's magnetometer, position and attitude."""

import math
import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.nmea import NO_FIX
from magwatch_adapters.formats.parser import CHECKSUM, Record, RefusedError, tabulate
from magwatch_adapters.samples import TRIAXIAL, Samples
from magwatch_adapters.units import NANOTESLA_PER

_MESSAGE_IDS = b"[%b]" % re.escape(bytes((2, 24, 26, 27, 30, 33, 105, 116, 129)))
# Only the headers of wanted messages are looked for: the checksum of an unknown message cannot be
# checked, so its length cannot be trusted either.
_HEADER = re.compile(
    rb"\xfe[\x0c-\x3e]...%b|\xfd[\x01-\x60][\x00\x01]....%b\x00\x00" % (_MESSAGE_IDS, _MESSAGE_IDS),
    re.DOTALL,
)
_LONGEST_HEADER = 10
_CHECKSUM_BYTES = 2
_SIGNATURE_BYTES = 13

_NT_PER_UNIT = {
    "SCALED_IMU": NANOTESLA_PER["mgauss"],
    "SCALED_IMU2": NANOTESLA_PER["mgauss"],
    "SCALED_IMU3": NANOTESLA_PER["mgauss"],
    "HIGHRES_IMU": NANOTESLA_PER["gauss"],
    "RAW_IMU": NANOTESLA_PER["mgauss"],  # MAVLink defines no unit. This is ArduPilot's.
}
_FIELD_UPDATED = 64 | 128 | 256
_NAVIGATION = {"ATTITUDE", "GLOBAL_POSITION_INT"}
_AUTOPILOT = 1
_CAMERAS_AND_GIMBALS = {*range(100, 106), 154, *range(171, 176)}
_SHORT_TRIAL, _LONG_TRIAL = 3, 50
"""In records. An autopilot sends its compasses in turn; another component may be much faster."""
_MOST_NAMED = 8
_FIX_2D = 2
_SAME_UPTIME_S = 2.0
_UNIX_ERA_S = 1e9
_LONGEST_EXTRAPOLATION_S = 0.5


@dataclass
class _Component:
    """What one component of one system has said of the time, its attitude and its position."""

    boot_time_s: float | None = None
    uptime_s: float = math.nan
    attitude: Any = None
    position: Record | None = None
    shares_clock: bool = False
    """Whether its uptime has been seen to be its autopilot's."""
    had_fix: bool = False
    lost_fix: bool = False

    def set_boot_time(self, unix_s: float, uptime_s: float) -> None:
        """Kept while it is right to a second, so that its jitter stays out of the sample times."""
        self.uptime_s = uptime_s
        if unix_s < _UNIX_ERA_S:
            self.boot_time_s = None
        elif self.boot_time_s is None or abs(unix_s - uptime_s - self.boot_time_s) > 1:
            self.boot_time_s = unix_s - uptime_s


class _Stream(NamedTuple):
    """The messages of one kind from one instrument of one component."""

    system: int
    component: int
    kind: str
    instance: int = 0

    @property
    def demerits(self) -> tuple[bool, bool, bool]:
        """The autopilot's first compass, in a message with a defined unit, has none."""
        further = self.instance > 0 or self.kind.endswith(("2", "3"))
        return further, self.component != _AUTOPILOT, self.kind == "RAW_IMU"

    def __str__(self) -> str:
        instance = f" {self.instance}" if self.instance else ""
        return f"{self.kind}{instance} of {self.system}/{self.component}"


class MavlinkParser:
    """One record for each field reading, or with ``navigation`` for each position and attitude.

    It reads the stream with the fewest demerits, and of equals the first. The records of a lesser
    one wait until a better one would have been heard. Time, attitude and position are those of
    the same component or else of its autopilot: a gimbal's or a companion computer's are not.
    """

    def __init__(
        self,
        message: str | None,
        sender: str | None = None,
        *,
        navigation: bool = False,
        raw_unit_given: bool = False,
    ) -> None:
        try:
            from pymavlink.dialects.v20 import common
        except ImportError:
            raise InputError("format mavlink needs: pip install 'magwatch[mavlink]'") from None
        self._codec = common.MAVLink(None)
        self._codec_error = common.MAVError
        self._nt_per_unit = _NT_PER_UNIT | ({"RAW_IMU": 1.0} if raw_unit_given else {})
        self._kinds = _NAVIGATION if navigation else {message} if message else set(_NT_PER_UNIT)
        named = re.fullmatch(r"\d+(/\d+)?", sender or "")
        self._named = tuple(map(int, named[0].split("/"))) if named else ()
        self._buffer = b""
        self._components: dict[tuple[int, int], _Component] = defaultdict(_Component)
        self._chosen: _Stream | None = None
        self._passed_over: set[str] = set()
        self._waiting: list[Record] = []
        self._position_given: Record | None = None
        self._trial = 0

    @property
    def senders(self) -> str | None:
        """What is read, and what else could have been."""
        if self._chosen is None:
            return None
        others = ", ".join(sorted(self._passed_over))
        return f"reading {self._chosen}" + (f", not {others}" if others else "")

    def feed(self, data: bytes) -> Samples:
        return self._read_frames(self._buffer + data, ended=False)

    def finish(self) -> Samples:
        return self._read_frames(self._buffer, ended=True)

    def _read_frames(self, data: bytes, *, ended: bool) -> Samples:
        records: list[Record] = []
        rejected: Counter[str] = Counter()
        start = 0
        while header := _HEADER.search(data, start):
            start, end = header.start(), header.end() + header[0][1] + _CHECKSUM_BYTES
            if len(header[0]) == _LONGEST_HEADER and header[0][2]:
                end += _SIGNATURE_BYTES
            if end > len(data) and not ended:
                break
            try:
                message = self._codec.decode(bytearray(data[start:end]))
                start = end
                if record := self._read(message):
                    self._waiting.append(record)
                    self._trial -= 1
                    if self._trial <= 0:
                        records += self._waiting
                        self._waiting = []
            except self._codec_error:
                rejected[CHECKSUM] += 1
                start += 1
            except RefusedError as refusal:
                rejected[refusal.args[0]] += 1
        else:
            start = max(start, len(data) - _LONGEST_HEADER)
        self._buffer = b"" if ended else data[start:]
        if ended:
            records += self._waiting
            self._waiting = []
        return tabulate(records, rejected)

    def _read(self, message: Any) -> Record | None:
        kind, address = message.get_type(), (message.get_srcSystem(), message.get_srcComponent())
        own = self._components[address]
        if kind == "SYSTEM_TIME":
            own.set_boot_time(message.time_unix_usec / 1e6, message.time_boot_ms / 1e3)
        elif kind == "GPS_RAW_INT":
            own.had_fix |= message.fix_type >= _FIX_2D
            own.lost_fix = own.had_fix and message.fix_type < _FIX_2D
        elif kind == "ATTITUDE":
            own.attitude = message
        elif kind == "GLOBAL_POSITION_INT":
            # An autopilot goes on sending its estimate after the receiver has lost its fix.
            own.position = {} if own.lost_fix else _position(message)
        stream = self._stream(message, address)
        chosen = self._chosen
        if chosen and address not in (chosen[:2], (chosen.system, _AUTOPILOT)):
            if stream is None and kind in (*_NAVIGATION, "SYSTEM_TIME"):
                self._pass_over(_Stream(*address, kind))
        elif kind == "GLOBAL_POSITION_INT" and not own.position:
            raise RefusedError(NO_FIX)
        if stream is None or not self._choose(stream):
            return None
        autopilot = self._components[stream.system, _AUTOPILOT]
        record = _clock(message, own, autopilot)
        if kind == "ATTITUDE":
            return record | _attitude(message, 0.0)
        if kind == "GLOBAL_POSITION_INT":
            return record | own.position if own.position else None
        return record | self._field(message, own, autopilot, record.get("uptime", math.nan))

    def _stream(self, message: Any, address: tuple[int, int]) -> _Stream | None:
        """The stream that a message could serve in."""
        kind = message.get_type()
        if kind not in self._kinds or address[: len(self._named)] != self._named:
            return None
        if kind in _NAVIGATION:
            aimed = address[1] in _CAMERAS_AND_GIMBALS and len(self._named) < 2
            return None if aimed else _Stream(*address, "navigation")
        if not getattr(message, "fields_updated", _FIELD_UPDATED) & _FIELD_UPDATED:
            return None
        stream = _Stream(*address, kind, message.id if "id" in message.fieldnames else 0)
        # Zeros stand for a compass that is not fitted, or for the failure of the one that is read.
        measured = message.xmag or message.ymag or message.zmag
        return stream if measured or stream == self._chosen else None

    def _choose(self, stream: _Stream) -> bool:
        if self._chosen is None or stream.demerits < self._chosen.demerits:
            if self._chosen:
                self._pass_over(self._chosen)
            further, foreign, raw = stream.demerits
            sole_kind, sole_sender = len(self._kinds) == 1, len(self._named) == 2
            doubtful = (further and not sole_kind) or (foreign and not sole_sender)
            self._trial = _LONG_TRIAL if doubtful else _SHORT_TRIAL * (raw and not sole_kind)
            self._chosen, self._waiting, self._position_given = stream, [], None
            self._passed_over.discard(str(stream))
        elif stream != self._chosen:
            self._pass_over(stream)
        return stream == self._chosen

    def _pass_over(self, stream: _Stream) -> None:
        if len(self._passed_over) < _MOST_NAMED:
            self._passed_over.add(str(stream))

    def _field(
        self, message: Any, own: _Component, autopilot: _Component, uptime_s: float
    ) -> Record:
        field, unit = (message.xmag, message.ymag, message.zmag), message.get_type()
        record = {"valid": float(any(field))}
        position = own.position if autopilot.position is None else autopilot.position
        if position and position is not self._position_given:
            record |= position
        self._position_given = position
        if attitude := own.attitude or autopilot.attitude:
            age_s = uptime_s - attitude.time_boot_ms / 1e3
            if abs(age_s) <= _LONGEST_EXTRAPOLATION_S:
                record |= _attitude(attitude, age_s)
        scaled = (value * self._nt_per_unit[unit] for value in field)
        return record | dict(zip(TRIAXIAL, scaled, strict=True))


def _clock(message: Any, own: _Component, autopilot: _Component) -> Record:
    """The autopilot's boot time serves another component only if their uptimes agree."""
    has_ms = hasattr(message, "time_boot_ms")
    stamp_s = message.time_boot_ms / 1e3 if has_ms else message.time_usec / 1e6
    own.shares_clock |= abs(stamp_s - autopilot.uptime_s) < _SAME_UPTIME_S
    boot_time_s = own.boot_time_s or (autopilot.boot_time_s if own.shares_clock else None)
    if boot_time_s is None:
        return {"time" if stamp_s > _UNIX_ERA_S else "uptime": stamp_s}
    uptime_s = stamp_s - boot_time_s if stamp_s > _UNIX_ERA_S else stamp_s
    return {"time": boot_time_s + uptime_s, "uptime": uptime_s}


def _position(message: Any) -> Record:
    if message.lat == message.lon == 0:
        return {}
    return {
        "lat": message.lat / 1e7,
        "lon": message.lon / 1e7,
        "alt": message.alt / 1e3,
        "speed": math.hypot(message.vx, message.vy) / 100,
        "course": math.degrees(math.atan2(message.vy, message.vx)) % 360,
    }


def _attitude(message: Any, later_s: float) -> Record:
    """The Euler angles a moment after the message, from the body rates that it carries."""
    roll, pitch, yaw = message.roll, message.pitch, message.yaw
    if not (math.isfinite(roll) and math.isfinite(pitch)):
        return {}
    turn = message.pitchspeed * math.sin(roll) + message.yawspeed * math.cos(roll)
    roll_rate = message.rollspeed + turn * math.tan(pitch)
    pitch_rate = message.pitchspeed * math.cos(roll) - message.yawspeed * math.sin(roll)
    return {
        "roll": math.degrees(roll + later_s * roll_rate),
        "pitch": math.degrees(pitch + later_s * pitch_rate),
        "yaw": math.degrees(yaw + later_s * turn / math.cos(pitch)),
    }

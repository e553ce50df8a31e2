"""MAVLink 1 and 2: an autopilot's magnetometer, position and attitude."""

import math
import re
from collections import Counter
from typing import Any

from magwatch_adapters.errors import InputError
from magwatch_adapters.formats.nmea import NO_FIX
from magwatch_adapters.formats.parser import CHECKSUM, Record, RefusedError, tabulate
from magwatch_adapters.samples import TRIAXIAL, Samples
from magwatch_adapters.units import NANOTESLA_PER

_MESSAGE_IDS = b"[%b]" % re.escape(bytes((2, 26, 27, 30, 33, 105, 116, 129)))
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
    "RAW_IMU": 1.0,
}
_FIELD_UPDATED = 64 | 128 | 256
_UNIX_ERA_S = 1e9
_LONGEST_EXTRAPOLATION_S = 0.5


class MavlinkParser:
    """One record for each field reading, or with ``navigation`` for each position and attitude.

    The parser stays with the first vehicle and compass that it hears.
    """

    def __init__(self, message: str | None, *, navigation: bool = False) -> None:
        try:
            from pymavlink.dialects.v20 import common
        except ImportError:
            raise InputError("format mavlink needs: pip install 'magwatch[mavlink]'") from None
        self._codec = common.MAVLink(None)
        self._codec_error = common.MAVError
        self._field_messages = {message} if message else set(_NT_PER_UNIT) - {"RAW_IMU"}
        if navigation:
            self._field_messages.clear()
        self._navigation = navigation
        self._buffer = b""
        self._vehicle: int | None = None
        self._compass: tuple[str, int, int] | None = None
        self._boot_time_s: float | None = None
        self._attitude: Any = None
        self._position: Record = {}

    def feed(self, data: bytes) -> Samples:
        return self._read_frames(self._buffer + data, ended=False)

    def finish(self) -> Samples:
        return self._read_frames(self._buffer, ended=True)

    def _read_frames(self, data: bytes, *, ended: bool) -> Samples:
        records = []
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
                    records.append(record)
            except self._codec_error:
                rejected[CHECKSUM] += 1
                start += 1
            except RefusedError as refusal:
                rejected[refusal.args[0]] += 1
        else:
            start = max(start, len(data) - _LONGEST_HEADER)
        self._buffer = b"" if ended else data[start:]
        return tabulate(records, rejected)

    def _read(self, message: Any) -> Record | None:
        if self._vehicle not in (None, message.get_srcSystem()):
            return None
        kind = message.get_type()
        if kind == "SYSTEM_TIME":
            self._set_boot_time(message.time_unix_usec / 1e6, message.time_boot_ms / 1e3)
            return None
        self._vehicle = message.get_srcSystem()
        if kind == "ATTITUDE":
            self._attitude = message
            return self._clock(message) | _attitude(message, 0.0) if self._navigation else None
        if kind == "GLOBAL_POSITION_INT":
            self._position = _position(message)
            return self._clock(message) | self._position if self._navigation else None
        return self._field(message) if kind in self._field_messages else None

    def _field(self, message: Any) -> Record | None:
        kind, field = message.get_type(), (message.xmag, message.ymag, message.zmag)
        if not getattr(message, "fields_updated", _FIELD_UPDATED) & _FIELD_UPDATED:
            return None
        compass = (kind, message.get_srcComponent(), getattr(message, "id", 0))
        if self._compass is None and any(field):
            self._compass = compass
        if compass != self._compass:
            return None
        record = self._clock(message) | self._position | {"valid": float(any(field))}
        self._position = {}
        if self._attitude and "uptime" in record:
            age_s = record["uptime"] - self._attitude.time_boot_ms / 1e3
            if abs(age_s) <= _LONGEST_EXTRAPOLATION_S:
                record |= _attitude(self._attitude, age_s)
        return record | {a: b * _NT_PER_UNIT[kind] for a, b in zip(TRIAXIAL, field, strict=True)}

    def _set_boot_time(self, unix_s: float, uptime_s: float) -> None:
        """Kept while it is right to a second, so that its jitter stays out of the sample times."""
        if unix_s < _UNIX_ERA_S:
            self._boot_time_s = None
        elif self._boot_time_s is None or abs(unix_s - uptime_s - self._boot_time_s) > 1:
            self._boot_time_s = unix_s - uptime_s

    def _clock(self, message: Any) -> Record:
        has_ms = hasattr(message, "time_boot_ms")
        stamp_s = message.time_boot_ms / 1e3 if has_ms else message.time_usec / 1e6
        if self._boot_time_s is None:
            return {"time" if stamp_s > _UNIX_ERA_S else "uptime": stamp_s}
        uptime_s = stamp_s - self._boot_time_s if stamp_s > _UNIX_ERA_S else stamp_s
        return {"time": self._boot_time_s + uptime_s, "uptime": uptime_s}


def _position(message: Any) -> Record:
    if message.lat == message.lon == 0:
        raise RefusedError(NO_FIX)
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

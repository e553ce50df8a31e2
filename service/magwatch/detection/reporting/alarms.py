"""Findings, which count in rows, as alarms in seconds, metres and degrees."""

from collections import deque

import numpy as np

from magwatch.conditioning.intake.channels import Channels
from magwatch.conditioning.navigation.motion import Motion, position_at
from magwatch.conditioning.rows import CLIPPED, DEAD_RECKONED, block_means, flagged
from magwatch.detection.events.findings import Finding
from magwatch.messages import Alarm, Position, Waveform, format_time, from_unix, known, rounded
from magwatch.physics.frames import displace
from magwatch.settings import INVARIANTS, DetectorSettings
from magwatch_adapters.samples import Floats

_WAVEFORM_POINTS = 240
_UNITS = {"modulus": "nT²", "tensor": "nT/m", "invariant1": "nT²/m²", "invariant2": "nT³/m³"}


def unit_of(settings: DetectorSettings) -> str:
    """The unit of the channels that the mode watches."""
    return _UNITS.get(settings.active_mode, "nT")


def channel_names(channels: Channels) -> tuple[str, ...]:
    mode = channels.settings.active_mode
    return (mode,) if mode in INVARIANTS else channels.names


class AlarmWriter:
    """Gives each pass its id, and remembers what was raised until it is final."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._open: dict[Finding, Alarm] = {}
        self._ids: deque[str] = deque(maxlen=1000)

    def __call__(self, finding: Finding) -> Alarm:
        moment = _Moment(finding)
        fields = {
            "cpa_time": from_unix(moment.time),
            "statistic": rounded(finding.statistic),
            "threshold": rounded(finding.threshold),
            "false_alarms_per_hour": rounded(finding.rate * 3600 / finding.plan.pace.interval_s, 2),
            "time_scale_s": rounded(moment.scale_s),
            "range_m": known(moment.range_m),
            "sensor_position": moment.position(),
            "caution": moment.caution,
        }
        if finding.raised is None:
            fields |= {"id": self._new_id(moment.time), "raised_time": from_unix(finding.known)}
            fields |= {"sensor": self._settings.id, "mode": self._settings.active_mode}
            alarm = self._open[finding] = Alarm.model_validate(fields | {"state": "raised"})
            return alarm
        fields |= {"state": "final", "verdict": finding.verdict}
        if finding.verdict == "rejected":
            caution = "later samples point to a glitch or to noise, not to a dipole"
            fields |= {"fit": 0.0, "caution": caution}
        else:
            fields |= _estimates(finding, moment)
        return self._open.pop(finding.raised).model_copy(update=fields)

    def _new_id(self, time: float) -> str:
        stamp = format_time(from_unix(time)).replace("-", "").replace(":", "")
        name = f"{self._settings.id}-{stamp}"
        if name in self._ids:  # A clock that was set back has come round again.
            return self._new_id(time + 0.001)
        self._ids.append(name)
        return name


class _Moment:
    """The sensor at a closest approach."""

    def __init__(self, finding: Finding) -> None:
        self._finding, plan, rows = finding, finding.plan, finding.rows
        self._place = finding.fit.centre - finding.start
        self._nearest = int(np.clip(self._place, 0, len(rows) - 1))
        # From the stamps of the nearest rows, whose jitter a median takes out.
        near = np.arange(max(0, self._nearest - 10), min(len(rows), self._nearest + 11))
        times = rows["time"][near] + (self._place - near) * plan.pace.interval_s
        self.time = float(np.sort(times)[len(times) // 2])
        self.scale_s = finding.fit.samples * plan.pace.interval_s
        reach = int(max(3 * finding.fit.samples, plan.pace.longest))
        self._core = rows[max(0, self._nearest - reach) : self._nearest + reach + 1]
        moving = plan.channels.settings.platform == "moving"
        self._motion = Motion(self._core if moving else rows[:0])
        slow, fast = plan.speeds_mps
        speed = self._motion.speed_mps or (slow if slow == fast else None)
        self.range_m = speed * self.scale_s if speed else None

    @property
    def caution(self) -> str | None:
        rows, fit = self._finding.rows, self._finding.fit
        if flagged(self._core, CLIPPED).any():
            return "the sensor was saturated during the pass"
        if flagged(rows, DEAD_RECKONED)[self._nearest]:
            return "there was no fresh fix at the closest approach"
        seen = np.flatnonzero(~np.isnan(self._finding.anomaly[:, 0])) - self._place
        if np.count_nonzero(np.abs(seen) < fit.samples) < 1.5 * fit.samples - 1:
            return "part of the pass fell in a gap, or beyond the end of the line"
        return self._motion.unsteadiness

    def position(self, across_m: float = 0.0) -> Position | None:
        """The sensor, or a point to starboard of it; None if that is unknown."""
        rows, course = self._finding.rows, self._motion.course
        sensor = position_at(rows, self._place)
        if sensor is None or np.isnan(across_m) or (course is None and across_m):
            return None
        beyond = (self._place - np.clip(self._place, 0, len(rows) - 1)) / self._finding.fit.samples
        offset = complex(beyond * (self.range_m or 0.0), across_m)
        offset *= 0 if course is None else np.exp(1j * course)
        lat, lon = displace(*sensor, offset.real, offset.imag)
        return Position(lat=round(float(lat), 7), lon=round(float(lon), 7))


def _estimates(finding: Finding, moment: _Moment) -> dict[str, object]:
    fit, settings = finding.fit, finding.plan.channels.settings
    source = fit.receiver.describe(fit.coefficients, fit.angles, finding.range_m)
    # The fit counted lengths in its template's range, and the field falls as a power of it.
    stretch = (moment.range_m or np.nan) / finding.range_m
    falloff = 4 if settings.kind == "tensor" else 3
    across_m, below_m = source.across_track_m * stretch, source.below_m * stretch
    seconds, data, fitted = _levelled(finding)
    shown = slice(None, None, -(-len(data) // _WAVEFORM_POINTS))
    core = (np.abs(seconds) < 3 * moment.scale_s) & ~np.isnan(data[:, 0])
    return {
        "fit": round(_explained(data[core], fitted[core], finding), 3),
        "peak_nt": known(source.peak_nt * stretch ** (falloff - 3)),
        "across_track_m": known(across_m),
        "below_m": known(below_m),
        "moment_am2": known(source.moment_am2 * stretch**falloff),
        "target_position": moment.position(across_m),
        "waveform": Waveform(
            channels=list(channel_names(finding.plan.channels)),
            unit=unit_of(settings),
            seconds=seconds[shown].round(4).tolist(),
            data=np.where(np.isnan(data), None, data)[shown].T.tolist(),  # type: ignore[call-overload]
            fitted=fitted[shown].T.tolist(),
        ),
    }


def _levelled(finding: Finding) -> tuple[Floats, Floats, Floats]:
    """Seconds from the closest approach, the anomaly less a local line, and the dipole."""
    fit, rows = finding.fit, finding.start + np.arange(len(finding.rows))
    near = np.abs(rows - fit.centre) < 5 * fit.samples + 2
    data, fitted = finding.anomaly[near], fit.signal(rows[0], rows[-1] + 1)[near]
    line, present = np.vander(rows[near] - fit.centre, 2), ~np.isnan(data[:, 0])
    data = data - line @ np.linalg.lstsq(line[present], (data - fitted)[present])[0]
    return line[:, 0] * finding.plan.pace.interval_s, data, fitted


def _explained(data: Floats, fitted: Floats, finding: Finding) -> float:
    """1 − ‖data − dipole‖² / ‖data‖², on means over τ/4, each channel in units of its noise."""
    pool = max(1, min(int(finding.fit.samples / 4), len(data)))
    whole, left = (block_means(each / finding.sigma, pool) for each in (data, data - fitted))
    return float(np.clip(1 - np.sum(left**2) / (np.sum(whole**2) + 1e-300), 0, 1))

"""Findings, which count in rows, as alarms in seconds, metres and degrees."""

from collections import deque

import numpy as np

from magwatch.conditioning.navigation.motion import Motion, position_at
from magwatch.conditioning.rows import Rows
from magwatch.detection.findings import Final, Pass, Raised
from magwatch.detection.fitting import CORE, span_around
from magwatch.detection.watch import Watch
from magwatch.messages import Alarm, Position, Waveform, format_time, from_unix, known, rounded
from magwatch.physics.frames import body_to_world, displace
from magwatch.settings import INVARIANTS, DetectorSettings

_WAVEFORM_POINTS = 240
_UNITS = {"modulus": "nT²", "tensor": "nT/m", "invariant1": "nT²/m²", "invariant2": "nT³/m³"}


def unit_of(settings: DetectorSettings) -> str:
    """The unit of the channels that the mode watches."""
    return _UNITS.get(settings.active_mode, "nT")


def channel_names(watch: Watch) -> tuple[str, ...]:
    mode = watch.channels.settings.active_mode
    return (mode,) if mode in INVARIANTS else watch.channels.names


class AlarmWriter:
    """Gives each pass its id, and remembers what was raised until it is final."""

    def __init__(self, settings: DetectorSettings) -> None:
        self._settings = settings
        self._open: dict[Raised, Alarm] = {}
        self._ids: deque[str] = deque(maxlen=1000)

    def raised(self, watch: Watch, raised: Raised) -> Alarm:
        hit, settings = raised.hit, self._settings
        moment = _Moment(watch, hit.centre, hit.samples, raised.stop)
        alarm = self._open[raised] = Alarm(
            id=self._new_id(moment.time),
            state="raised",
            sensor=settings.id,
            mode=settings.active_mode,
            cpa_time=from_unix(moment.time),
            raised_time=from_unix(watch.stream.rows[raised.stop - 1 :]["known"][0]),
            statistic=rounded(hit.statistic),
            threshold=rounded(hit.threshold),
            time_scale_s=rounded(moment.scale_s),
            range_m=known(moment.range_m),
            sensor_position=moment.position(),
            caution=moment.motion.unsteadiness,
        )
        return alarm

    def final(self, watch: Watch, final: Final) -> Alarm:
        alarm = self._open.pop(final.raised)
        if final.found is None:
            caution = "later samples point to a glitch or to noise, not to a dipole"
            return alarm.model_copy(update={"state": "final", "fit": 0.0, "caution": caution})
        hit, fit = final.found.hit, final.found.fit
        moment = _Moment(watch, fit.centre, fit.samples, watch.stream.stop)
        source = fit.receiver.describe(fit.coefficients, fit.angles, hit.range_m)
        # The fit counted lengths in the window's range, and the field falls as a power of it.
        stretch = (moment.range_m or np.nan) / hit.range_m
        falloff = 4 if self._settings.kind == "tensor" else 3
        across_m, below_m = source.across_track_m * stretch, source.below_m * stretch
        return alarm.model_copy(
            update={
                "state": "final",
                "cpa_time": from_unix(moment.time),
                "statistic": rounded(max(fit.statistic, hit.statistic)),
                "threshold": rounded(hit.threshold),
                "fit": round(fit.quality, 3),
                "peak_nt": known(source.peak_nt * stretch ** (falloff - 3)),
                "time_scale_s": rounded(moment.scale_s),
                "range_m": known(moment.range_m),
                "across_track_m": known(across_m),
                "below_m": known(below_m),
                "moment_am2": known(source.moment_am2 * stretch**falloff),
                "sensor_position": moment.position(),
                "target_position": moment.position(across_m),
                "caution": moment.motion.unsteadiness,
                "waveform": _waveform(watch, final.found),
            }
        )

    def _new_id(self, time: float) -> str:
        stamp = format_time(from_unix(time)).replace("-", "").replace(":", "")
        name = f"{self._settings.id}-{stamp}"
        if name in self._ids:  # A clock that was set back has come round again.
            return self._new_id(time + 0.001)
        self._ids.append(name)
        return name


class _Moment:
    """The platform at a closest approach, from the rows before ``stop``."""

    def __init__(self, watch: Watch, centre: float, samples: float, stop: int) -> None:
        self._settings = settings = watch.channels.settings
        start, end = span_around(
            min(max(centre, 0), stop), max(samples, watch.pace.longest / 3), stop, CORE
        )
        self._rows: Rows = watch.stream.rows[start:end]
        self._place = centre - start
        self.time = _time_at(self._rows, self._place, watch.pace.interval_s)
        self.scale_s = samples * watch.pace.interval_s
        self.motion = Motion.of(self._rows if settings.platform == "moving" else self._rows[:0])
        slow, fast = watch.plan.speeds_mps
        speed = self.motion.speed_mps or (slow if slow == fast else None)
        self.range_m = speed * self.scale_s if speed else None

    def position(self, across_m: float = 0.0) -> Position | None:
        """The sensor, or a point to starboard of it; None if that is unknown."""
        antenna = position_at(self._rows, self._place)
        forward, starboard, _ = self._settings.offset_m
        offset = np.array([forward - self._settings.layback_m, starboard + across_m, 0.0])
        course = self.motion.course
        if antenna is None or np.isnan(across_m) or (course is None and across_m):
            return None
        north, east, _ = 0 * offset if course is None else body_to_world(0.0, 0.0, course) @ offset
        lat, lon = displace(*antenna, north, east)
        return Position(lat=round(float(lat), 7), lon=round(float(lon), 7))


def _time_at(rows: Rows, place: float, interval_s: float) -> float:
    """From the stamps of the nearest rows, whose jitter a median takes out."""
    nearest = int(np.clip(place, 0, len(rows) - 1))
    near = np.arange(max(0, nearest - 10), min(len(rows), nearest + 11))
    return float(np.median(rows["time"][near] + (place - near) * interval_s))


def _waveform(watch: Watch, found: Pass) -> Waveform:
    rows = found.start + np.arange(len(found.data), dtype=float)
    fitted, present = found.fit.signal(rows), ~np.isnan(found.data[:, 0])
    line = np.vander(rows - found.fit.centre, 2)
    data = found.data - line @ np.linalg.lstsq(line[present], (found.data - fitted)[present])[0]
    shown = slice(None, None, -(-len(rows) // _WAVEFORM_POINTS))
    return Waveform(
        channels=list(channel_names(watch)),
        unit=unit_of(watch.channels.settings),
        seconds=(line[shown, 0] * watch.pace.interval_s).round(4).tolist(),
        data=np.where(np.isnan(data), None, data)[shown].T.tolist(),  # type: ignore[call-overload]
        fitted=fitted[shown].T.tolist(),
    )

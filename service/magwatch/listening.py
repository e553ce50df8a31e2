"""What a source delivered while ``magwatch check`` listened, in an operator's terms."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from magwatch_adapters.health import Health, rate_mismatch
from magwatch_adapters.joining.live import Delivery
from magwatch_adapters.samples import Floats, Samples
from magwatch_adapters.units import field_columns, magnitudes

_MOST_ROWS = 100_000
_FEWEST_FOR_RATE = 20
_FEWEST_FOR_STUCK = 20
_SIGMA_PER_MAD = 1.4826
_LATEST = {
    "lat": "lat {:.5f}°",
    "lon": "lon {:.5f}°",
    "speed": "speed {:.1f} m/s",
    "course": "course {:.0f}°",
    "yaw": "heading {:.0f}°",
    "roll": "roll {:.1f}°",
    "pitch": "pitch {:.1f}°",
    "signal": "signal {:g}",
    "depth": "depth {:.1f} m",
}


@dataclass
class Findings:
    facts: dict[str, str] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)


class Listening:
    """Keeps the newest deliveries of one source."""

    def __init__(self) -> None:
        self._blocks: deque[Samples] = deque()
        self._rows = 0
        self._own_clock = False

    def hear(self, delivery: Delivery) -> None:
        if len(delivery.samples):
            self._blocks.append(delivery.samples)
            self._rows += len(delivery.samples)
            self._own_clock = delivery.own_clock
            while self._rows - len(self._blocks[0]) > _MOST_ROWS:
                self._rows -= len(self._blocks.popleft())

    def findings(self, health: Health, rate_hz: float | None) -> Findings:
        samples = Samples.concatenate(self._blocks)
        found = Findings({"records": str(health.records)})
        steps_s = _finite(np.diff(np.unique(samples.column("time"))))
        if self._own_clock and len(steps_s):
            found.facts["rate"] = f"{1 / np.median(steps_s):.4g} Hz by its own time stamps"
        elif measured_hz := health.arrival_rate_hz:
            found.facts["rate"] = f"{measured_hz:.3g} Hz by arrival"
            mismatch = health.counted and rate_mismatch(measured_hz, rate_hz)
            if mismatch and health.records >= _FEWEST_FOR_RATE:
                found.problems.append(mismatch)
        if health.senders:
            found.facts["senders"] = health.senders
        _describe_field(samples, found)

        latest = {name: _finite(samples.column(name)) for name in _LATEST}
        if words := [_LATEST[name].format(each[-1]) for name, each in latest.items() if len(each)]:
            found.facts["latest"] = ", ".join(words)
        rejects = (f"{count} {reason}" for reason, count in health.rejected.most_common())
        found.facts["rejected"] = ", ".join(rejects) or "none"
        return found


def missing_columns(needed: tuple[str, ...], samples: Samples) -> str | None:
    """Says so if a sensor's joined samples lack what its kind needs."""
    filled = [name for name, column in samples.columns.items() if np.isfinite(column).any()]
    missing = [name for name in needed if name not in filled]
    if not (missing and len(samples)):
        return None
    present = ", ".join(field_columns(filled)) or "no field"
    return f"it needs {', '.join(missing)} but gets {present}; check kind and columns"


def _describe_field(samples: Samples, found: Findings) -> None:
    sizes = {name: _finite(size) for name, size in magnitudes(samples).items()}
    if words := [f"{np.median(size):.7g} nT ({name})" for name, size in sizes.items() if len(size)]:
        found.facts["field"] = ", ".join(words)
    noise = []
    for name in field_columns(samples.columns):
        steps = np.diff(_finite(samples.columns[name]))
        if len(steps) > 1:
            unit = "nT/m" if name.startswith("g") else "nT"
            noise.append(f"{_white_noise(steps):.2g} {unit} ({name})")
        if len(steps) >= _FEWEST_FOR_STUCK and not steps.any():
            found.problems.append(f"{name} never changes; the sensor may be stuck")
    if noise:
        found.facts["noise"] = ", ".join(noise)


def _white_noise(steps: Floats) -> float:
    """From sample-to-sample changes, so that drift does not count; nor do a few spikes."""
    spread = _SIGMA_PER_MAD * np.median(np.abs(steps - np.median(steps)))
    # A coarse converter mostly repeats itself, which leaves the median at zero.
    return float((spread or steps.std()) / np.sqrt(2))


def _finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]

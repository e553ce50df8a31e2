"""Scenes of a sensor towed over many objects: 2 m/s, 10 Hz, 0.05 nT of noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from magwatch.lab.evaluation.crowd import Crowd
from magwatch.lab.evaluation.report import Row
from magwatch.lab.evaluation.scoring import KINDS, SCALES_APART
from magwatch.lab.simulation import Earth, Glitch, Noise, Scene, Sensor, Target, Track

SPEED_MPS = 2.0
RATE_HZ = 10.0
OBJECT_RANGE_M = (4.0, 7.0)
OBJECT_PEAK_NT = (1.0, 50.0)
WRECK_RANGE_M = 10.0
WRECK_LENGTH_M = 24.0
DRIFTS = ("none", "slow", "random")
"""Slow is the daily variation and 2 nT waves of minutes; random is 0.3 nT that wanders."""

_NOISE_NT = 0.05
_WAVE_NT = 2.0
_WAVE_PERIODS_S = np.array([170.0, 410.0, 930.0])
_WRECK_PARTS = 5


@dataclass(frozen=True)
class Tow:
    """The sensor, its background and its search."""

    mode: str = "scalar"
    drift: str = "none"
    range_m: tuple[float, float] = (3.0, 15.0)
    per_hour: float = 1.0
    seed: int = 0

    def over(
        self, targets: Sequence[Target], duration_s: float, glitches: Sequence[Glitch] = ()
    ) -> Crowd:
        """The recording of a tow over these objects."""
        scene = Scene(
            duration_s=duration_s,
            seed=self.seed,
            sensor=Sensor(kind=KINDS[self.mode], rate_hz=RATE_HZ),
            track=Track(speed_mps=SPEED_MPS),
            earth=Earth(
                drift_nt=10 if self.drift == "slow" else 0,
                activity_nt=0.3 if self.drift == "random" else 0,
            ),
            noise=Noise(sigma=_NOISE_NT),
            targets=tuple(targets),
            glitches=tuple(glitches),
        )
        samples, rng = scene.samples(), np.random.default_rng([self.seed, 1])
        for name in scene.sensor.channels if self.drift == "slow" else ():
            cycles = samples.columns["time"][:, None] / _WAVE_PERIODS_S + rng.random(3)
            samples.columns[name][:] += _WAVE_NT * np.sin(2 * np.pi * cycles).sum(axis=1)
        settings = scene.settings(self.range_m, mode=self.mode, false_alarms_per_hour=self.per_hour)
        return Crowd(samples, settings, scene.truth())

    def episodes_s(self, count: int, length_m: float) -> list[float]:
        """The starts of so many stretches with empty sea before each, and then the tow's end."""
        quiet_s = SCALES_APART * self.range_m[1] / SPEED_MPS
        return [quiet_s + index * (quiet_s + length_m / SPEED_MPS) for index in range(count + 1)]

    def row(self) -> Row:
        return {"mode": self.mode, "drift": self.drift, "seed": self.seed}


def debris(cpa_s: float, rng: np.random.Generator, range_m: float | None = None) -> Target:
    """One object of 1 to 50 nT, even in the logarithm, at 4 to 7 m."""
    peak_nt = np.exp(rng.uniform(*np.log(OBJECT_PEAK_NT)))
    return Target(cpa_s=cpa_s, range_m=range_m or rng.uniform(*OBJECT_RANGE_M), peak_nt=peak_nt)


def litter(every_s: float, start_s: float, stop_s: float, rng: np.random.Generator) -> list[Target]:
    """Debris from half a spacing after the start, each piece up to a fifth of one out of step."""
    places_s = np.arange(start_s + every_s / 2, stop_s - every_s / 4, every_s)
    return [debris(at_s + every_s * rng.uniform(-0.2, 0.2), rng) for at_s in places_s]


def pair(cpa_s: float, apart: float, rng: np.random.Generator) -> list[Target]:
    """Two pieces of debris at one range, ``apart`` times that range from each other."""
    first = debris(cpa_s, rng)
    return [first, debris(cpa_s + apart * first.range_m / SPEED_MPS, rng, first.range_m)]


def wreck(cpa_s: float, peak_nt: float, rng: np.random.Generator) -> list[Target]:
    """Five unlike dipoles along 24 m of the track, about 10 m off, with this peak together."""
    half_s = WRECK_LENGTH_M / SPEED_MPS / 2
    parts = [
        Target(
            cpa_s=cpa_s + offset_s,
            range_m=WRECK_RANGE_M * rng.uniform(0.8, 1.2),
            angle_deg=rng.uniform(-40, 40),
            direction=tuple(rng.standard_normal(3)),
            peak_nt=rng.uniform(0.3, 1),
        )
        for offset_s in np.linspace(-half_s, half_s, _WRECK_PARTS)
    ]
    alone = Scene(
        duration_s=6 * half_s,
        track=Track(speed_mps=SPEED_MPS),
        earth=Earth(drift_nt=0),
        noise=Noise(sigma=0),
        targets=tuple(
            part.model_copy(update={"cpa_s": part.cpa_s - cpa_s + 3 * half_s}) for part in parts
        ),
    )
    gain = peak_nt / np.abs(alone.samples().columns["f"] - alone.earth.total_nt).max()
    return [part.model_copy(update={"peak_nt": gain * (part.peak_nt or 0)}) for part in parts]

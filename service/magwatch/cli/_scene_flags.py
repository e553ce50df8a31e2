"""Lays the flags of ``magwatch simulate`` over a scene or a survey."""

from dataclasses import dataclass, fields
from typing import Any

from magwatch.lab.simulation import PRESETS, Aircraft, Preset, Scene, Survey, Track, random_glitches
from magwatch_adapters.errors import InputError

_RANGE_M = (150.0, 900.0)
_ENERGY_DB = 30.0
_SHARED = {"speed": "speed_mps", "rate": "rate_hz", "noise": "noise_nt", "seed": "seed"}
"""The flags of a scene that a survey has too, and its fields for them."""
_SCALES_APART = 40
"""Of the longest time scale: enough for a detector to warm up before the first pass."""


@dataclass(frozen=True)
class SceneFlags:
    """None, False and () mean that a flag was not given."""

    kind: str | None
    platform: str | None
    speed: float | None
    rate: float | None
    baseline: tuple[float, float, float] | None
    duration: float | None
    endless: bool
    noise: float | None
    ar: tuple[float, ...]
    glitches: int | None
    aircraft: str | None
    navigation: bool
    target: tuple[tuple[float, float], ...]
    every: float | None
    range_m: tuple[float, float] | None
    no_targets: bool
    peak: float | None
    moment: float | None
    energy: float | None
    seed: int | None

    def over(self, base: Scene) -> Scene:
        scene = base.model_dump()
        if self.aircraft:
            self._fly(scene)
        scene |= _given(duration_s=self.duration, seed=self.seed)
        scene["sensor"] |= _given(kind=self.kind, rate_hz=self.rate, baseline_m=self.baseline)
        scene["track"] |= _given(platform=self.platform, speed_mps=self.speed)
        scene["noise"] |= _given(sigma=self.noise, ar=self.ar or None)
        if self.endless:
            if self.duration or self.glitches:
                raise InputError("--endless goes with neither --duration nor --glitches")
            scene["duration_s"] = None
        if self.navigation:
            scene["navigation"] = scene["navigation"] or {}
        if self.glitches:
            scene["glitches"] = random_glitches(
                self.glitches, 0, scene["duration_s"], scene["seed"]
            )
        scene["targets"] = self._targets(scene, keep="targets" in base.model_fields_set)
        return Scene.model_validate(scene)

    def _fly(self, scene: dict[str, Any]) -> None:
        scene["aircraft"] = scene["aircraft"] or Aircraft.random()
        scene["sensor"]["fluxgate"] = scene["sensor"]["fluxgate"] or {}
        if self.aircraft == "calibration":
            box = Track.calibration_box().model_dump(include={"sway_deg", "turns", "manoeuvres"})
            scene["track"] |= box
            scene["duration_s"] = 600
        else:
            scene["track"]["sway_deg"] = (3, 2, 2)

    def _targets(self, scene: dict[str, Any], *, keep: bool) -> Any:
        size = _given(peak_nt=self.peak, moment_am2=self.moment, energy_db=self.energy)
        recurring = bool(self.every or self.range_m)
        if len(size) > 1:
            raise InputError("give only one of --peak, --moment and --energy")
        if self.no_targets + bool(self.target) + recurring > 1:
            raise InputError("give only one of --no-targets, --target, and --every or --range")
        if self.no_targets:
            return ()
        if not (size or self.target or recurring) and (keep or self.aircraft == "calibration"):
            return scene["targets"]
        size = size or {"energy_db": _ENERGY_DB}
        if self.target:
            return [{"cpa_s": at_s, "range_m": range_m, **size} for at_s, range_m in self.target]
        range_m = self.range_m or _RANGE_M
        apart_s = _SCALES_APART * max(range_m) / scene["track"]["speed_mps"]
        return {"first_s": apart_s, "every_s": self.every or apart_s, "range_m": range_m, **size}


@dataclass(frozen=True)
class SurveyFlags:
    """The flags that only a survey has, each under the name of the field that it sets."""

    lines: int | None
    line_m: float | None
    spacing_m: float | None
    objects: int | None
    swell_nt: float | None
    fix_rate_hz: float | None
    layback_m: float | None
    pipeline: bool
    wreck: bool
    turns_cut: bool

    @classmethod
    def take(cls, given: dict[str, Any]) -> "SurveyFlags":
        """Removes its flags from those given."""
        return cls(**{field.name: given.pop(field.name) for field in fields(cls)})

    def over(self, preset: Preset, base: Survey, shared: SceneFlags) -> Survey:
        """The preset, changed by the fields that ``base`` sets and then by the flags."""
        others = _set_by(shared)
        survey = PRESETS[preset] | base.model_dump(include=base.model_fields_set) | _set_by(self)
        survey |= {key: others.pop(flag) for flag, key in _SHARED.items() if flag in others}
        if others.pop("no_targets", False):
            survey["objects"] = 0
        if others:
            raise InputError(f"--{next(iter(others)).removesuffix('_m')} does not go with --survey")
        return Survey.model_validate(survey)

    def check_unused(self) -> None:
        if _set_by(self):
            raise InputError("the flags of a survey need --survey boat, drone or aircraft")


def _set_by(flags: SceneFlags | SurveyFlags) -> dict[str, Any]:
    given = _given(**vars(flags)).items()
    return {name: value for name, value in given if value is not False and value != ()}


def _given(**values: object) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}

"""``magwatch replay``."""

import sys
from collections.abc import Iterable, Iterator
from datetime import UTC
from pathlib import Path
from typing import Any

import click
import numpy as np
from tqdm import tqdm

from magwatch.cli._replay_options import PATH, given, reading, replay_options, validate
from magwatch.cli._replay_outputs import SURVEY_FLAGS, Outputs
from magwatch.config import SensorConfig, load_compensation, load_config
from magwatch.replay import companions, task
from magwatch.replay.run import Replay
from magwatch.replay.summary import Summary, describe, describe_refusal
from magwatch.settings import DetectorSettings
from magwatch_adapters.errors import InputError
from magwatch_adapters.recordings import Recording, look_ahead
from magwatch_adapters.samples import Samples
from magwatch_adapters.settings import SourceSettings
from magwatch_adapters.units import unit_warning

_PREVIEW_ROWS = 500
_HEAP_BYTES = 2**23
_INPUTS = ("config", "reference", "navigation", "compensation")
_OUTPUTS = ("summary", "csv", "geojson", "plot", *SURVEY_FLAGS)
_OF_ONE_RECORDING = ("summary", "plot")


@click.command("replay")
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@replay_options
@click.option(
    "--position-error",
    "position_error_m",
    metavar="M",
    type=float,
    help="The error in each coordinate that all lines share; it enters a contact's error_m.",
)
def command(files: tuple[Path, ...], **flags: Any) -> None:
    """Search a recording with the detector that the service uses.

    FILE may be compressed, a folder of files, or - for standard input. Its format is found from
    its content. Each final alarm is one line of JSON on standard output. Several recordings are
    searched one by one, and make one list of alarms and of contacts.
    """
    inputs, written = _paths(flags, _INPUTS), _paths(flags, _OUTPUTS)
    for flag in _OF_ONE_RECORDING:
        if flag in written and len(files) > 1:
            raise InputError(f"--{flag} is of one recording: give one FILE, or a folder of them")
    outputs = Outputs(written, [*files, *inputs.values()])
    click.get_current_context().call_on_close(outputs.close)
    sensor = _choose_sensor(inputs["config"], flags["id"]) if "config" in inputs else None
    job = _Job(sensor, flags, outputs, ids=set() if len(files) > 1 else None)
    failures = []
    # Once it has freed a block so large, glibc keeps smaller ones, and spares their page faults.
    np.empty(_HEAP_BYTES, np.uint8)
    for file in files:
        replay, summary = job.search(file)
        if not outputs.wanted:
            return
        if summary.samples:
            description = describe(summary, replay.detector.longest_scale_s)
            _note(description)
            if outputs.survey:
                outputs.survey.end_recording(summary, description)
        if replay.damage or not summary.samples:
            failures.append(str(replay.damage or describe_refusal(summary)))
    outputs.finish(summary)
    for remark in outputs.survey.remarks() if outputs.survey else ():
        _note(remark)
    if failures:
        raise InputError("\n".join(failures))


class _Job:
    """What the flags and the config say, checked before any recording is opened."""

    def __init__(
        self,
        sensor: SensorConfig | None,
        flags: dict[str, Any],
        outputs: Outputs,
        ids: set[str] | None,
    ) -> None:
        self._sensor, self._flags, self._outputs, self._ids = sensor, flags, outputs, ids
        self._keys = task.overlay(sensor, _detector_flags(flags))
        if "range_m" not in self._keys:
            raise InputError("give --range MIN MAX, the distances to search in metres, or --config")
        self._reading = reading(flags, self._keys)
        self._compensation = sensor.load_compensation() if sensor else None
        if path := flags["compensation_path"]:
            self._compensation = load_compensation(path)
        self._position_error_m = flags["position_error_m"]
        if self._position_error_m is None:
            self._position_error_m = sensor.position_error_m if sensor else 0.0
        if not 0 <= self._position_error_m < np.inf:
            raise InputError("--position-error: should be a number of 0 or more")

    def search(self, file: Path) -> tuple[Replay, Summary]:
        sensor, flags, outputs = self._sensor, self._flags, self._outputs
        with tqdm(unit="B", unit_scale=True, leave=False, disable=None) as progress:
            recording = _open(
                file,
                sensor.source if sensor else None,
                flags,
                self._keys.get("rate_hz"),
                on_progress=progress.update,
                **self._reading,
            )
            progress.reset(recording.size_bytes())
            settings, blocks = _prepare(recording, self._keys, flags)
            outputs.begin(recording.name, settings, self._position_error_m)
            on_trace = outputs.plot.add_trace if outputs.plot else None
            on_survey = outputs.survey.add if outputs.survey else None
            replay = Replay(settings, self._compensation, on_trace, on_survey, self._ids)
            for alarm in replay.final_alarms(_joined(blocks, sensor, flags)):
                progress.clear()
                outputs.add(alarm)
                if not outputs.wanted:
                    break
        return replay, replay.summary(recording.name, recording.format)


def _note(text: str) -> None:
    tqdm.write(text, file=sys.stderr)


def _paths(flags: dict[str, Any], names: Iterable[str]) -> dict[str, Path]:
    return {name: path for name in names if (path := flags[f"{name}_path"])}


def _choose_sensor(path: Path, wanted: str | None) -> SensorConfig:
    sensors = {sensor.id: sensor for sensor in load_config(path).sensors}
    if wanted is None and len(sensors) == 1:
        return next(iter(sensors.values()))
    if wanted is None or wanted not in sensors:
        raise InputError(f"{path}: choose a sensor with --sensor: {', '.join(sensors)}")
    return sensors[wanted]


def _detector_flags(flags: dict[str, Any]) -> dict[str, Any]:
    keys = given(DetectorSettings, flags)
    if flags["speed_range"]:
        if "speed_mps" in keys:
            raise InputError("give --speed or --speed-range, not both")
        keys["speed_mps"] = flags["speed_range"]
    if not 0 < keys.get("rate_hz", 1) < np.inf:
        raise InputError("--rate: should be a number greater than 0")
    return keys


def _open(
    path: Path,
    source: SourceSettings | None,
    flags: dict[str, Any],
    rate_hz: float | None,
    **options: Any,
) -> Recording:
    """``source`` is where the config says that such samples come from."""
    day = flags["day"].replace(tzinfo=UTC).timestamp() if flags["day"] else 0.0
    rate_hz = flags["rate_hz"] or (source.rate_hz if source else None) or rate_hz
    return Recording(path, source, rate_hz=rate_hz, near_s=day, on_note=_note, **options)


def _prepare(
    recording: Recording, keys: dict[str, Any], flags: dict[str, Any]
) -> tuple[DetectorSettings, Iterator[Samples]]:
    """The settings, completed from the first samples, and the stream."""
    first, blocks = look_ahead(task.without(flags["ignore"], recording), _PREVIEW_ROWS)
    start = Samples.concatenate(first)
    try:
        keys = task.complete(keys, start, navigated=flags["navigation_path"] is not None)
    except InputError as error:
        raise InputError(f"{recording.name}: {error}") from None
    if warning := unit_warning(start):
        _note(f"{recording.name}: {warning} (--unit)")
    return validate(DetectorSettings, keys), blocks


def _joined(
    blocks: Iterator[Samples], sensor: SensorConfig | None, flags: dict[str, Any]
) -> Iterator[Samples]:
    rate_hz = sensor.rate_hz if sensor else None
    if path := flags["navigation_path"]:
        source = next(iter(sensor.navigators), None) if sensor else None
        grid = {"crs": flags["crs"]} if flags["crs"] else {}
        log = _open(path, source, flags, rate_hz, overrides=grid)
        blocks = companions.add_navigation(blocks, log, _note)
    if path := flags["reference_path"]:
        source = sensor.reference if sensor else None
        blocks = companions.add_reference(blocks, _open(path, source, flags, rate_hz), _note)
    return blocks

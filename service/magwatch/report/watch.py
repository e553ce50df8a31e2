"""What was watched, what was not and why, and with which settings."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from magwatch.messages import Track
from magwatch.report.markup import Markup, joined, table, tag
from magwatch.report.words import UNKNOWN, date_and_time, duration, place
from magwatch.settings import DEFAULT_PFA, DetectorSettings
from magwatch.survey.track import Unwatched, unwatched

Span = tuple[float, float]

_MOST_STRETCHES = 200
_LEAST_END_S = 1.0
_REASONS = {
    "gap": "Readings were missing or refused.",
    "no track": "No data came: between recordings, or with the sensor or the service stopped.",
    "not reached": "The search had not begun at the start of the data, or had stopped at its end.",
    "stop": "The platform stood still, or moved too slowly to search.",
    "turn": "The platform turned, which changes the field as an object would.",
    "warm-up": "The noise was still being learnt.",
}


class Watch:
    """``spans`` gives the first and last time of a sensor's data, where that is known."""

    def __init__(self, tracks: Iterable[Track], spans: Mapping[str, Span]) -> None:
        tracked: dict[str, Span] = {}
        for track in tracks:
            tracked[track.sensor] = widened(
                tracked.get(track.sensor), track.time[0], track.time[-1]
            )
        self._spans = {**tracked}
        self._stretches = unwatched(tracks)
        for sensor, span in spans.items():
            first_s, last_s = self._spans[sensor] = widened(tracked.get(sensor), *span)
            start_s, end_s = tracked.get(sensor, (last_s, last_s))
            self._stretches += [
                Unwatched(sensor, "not reached", *ends, [])
                for ends in ((first_s, start_s), (end_s, last_s))
                if ends[1] - ends[0] >= _LEAST_END_S
            ]
        total_s = sum(_length_s(stretch) for stretch in self._stretches)
        spanned_s = sum(end_s - start_s for start_s, end_s in self._spans.values())
        self.watched_s = max(spanned_s - total_s, 0.0) if tracked else 0.0

    def facts(self) -> list[tuple[str, str]]:
        if not self._spans:
            return []
        starts_s, ends_s = zip(*self._spans.values(), strict=True)
        spanned_s = sum(ends_s) - sum(starts_s)
        several = ", over all sensors" if len(self._spans) > 1 else ""
        return [
            ("Period", f"{date_and_time(min(starts_s))} to {date_and_time(max(ends_s))} UTC"),
            ("Watched", f"{duration(self.watched_s)} of {duration(spanned_s)}{several}"),
        ]

    def unwatched(self) -> Markup:
        if not self._stretches:
            return tag(
                "p", "Every stretch was watched." if self.watched_s else "There are no data."
            )
        lengths_s = defaultdict(list)
        for stretch in self._stretches:
            lengths_s[stretch.reason].append(_length_s(stretch))
        totals = (
            [reason, str(len(lengths)), duration(sum(lengths)), _REASONS.get(reason, "")]
            for reason, lengths in sorted(lengths_s.items(), key=lambda item: -sum(item[1]))
        )
        longest = sorted(self._stretches, key=_length_s)[-_MOST_STRETCHES:]
        rows = (
            [
                date_and_time(stretch.start_s),
                duration(_length_s(stretch)),
                stretch.sensor,
                stretch.reason,
                *(place(stretch.path[end]) if stretch.path else UNKNOWN for end in (0, -1)),
            ]
            for stretch in sorted(longest, key=lambda stretch: stretch.start_s)
        )
        left_out = len(self._stretches) - len(longest)
        return joined(
            [
                tag("p", "An object passed in one of these stretches may have raised no alarm."),
                table(["Why", "Stretches", "In all", ""], totals, id="reasons"),
                table(["Start", "Length", "Sensor", "Why", "From", "To"], rows, id="unwatched"),
                tag("p", f"{left_out} shorter ones are not listed.") if left_out else "",
            ]
        )


def widened(span: Span | None, start_s: float, end_s: float) -> Span:
    return (min(span[0], start_s), max(span[1], end_s)) if span else (start_s, end_s)


def settings_table(sensors: Sequence[DetectorSettings]) -> Markup:
    """The detector's keys alone: a sensor's sources may name hosts and users."""
    keys = DetectorSettings.model_fields.keys() - {"id"}
    columns = [sensor.model_dump(include=keys, exclude_none=True) for sensor in sensors]
    for sensor, column in zip(sensors, columns, strict=True):
        column["mode"] = sensor.active_mode
        if not sensor.false_alarms_per_hour:
            column.setdefault("pfa", DEFAULT_PFA)
        if sensor.active_mode != "axis":
            del column["axis"]
    rows = (
        [key, *(json.dumps(each[key]).strip('"') if key in each else UNKNOWN for each in columns)]
        for key in DetectorSettings.model_fields
        if any(key in column for column in columns)
    )
    return table(["Key", *(sensor.id for sensor in sensors)], rows, id="settings")


def _length_s(stretch: Unwatched) -> float:
    return stretch.end_s - stretch.start_s

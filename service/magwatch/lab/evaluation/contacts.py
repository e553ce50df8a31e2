"""The contacts and the coverage of simulated surveys, against the truth and a gridded peer."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from time import process_time
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from magwatch.lab.evaluation.report import Report, Row, progress
from magwatch.lab.simulation import Survey, TrueObject
from magwatch.lab.simulation._survey import Preset
from magwatch.messages import Alarm, Position, Track
from magwatch.replay.run import Replay
from magwatch.survey.coverage import swath_edges_m
from magwatch.survey.messages import Contact
from magwatch.survey.places import Places, Plane
from magwatch.survey.surveyor import Surveyor
from magwatch.survey.track import thinned

_BLOCK_ROWS = 8192
_DOUBLE = 2.0
"""In depths: a second contact so near an object, and on no other, is a double of it."""
_WIDE_SPACING = 8.0
"""In heights."""


class Pick(NamedTuple):
    """What either method says of an object."""

    position: Position
    below_m: float | None
    moment_am2: float | None = None
    error_m: float | None = None
    located: bool = True

    @classmethod
    def of(cls, contact: Contact) -> "Pick":
        return cls(*(getattr(contact, name) for name in cls._fields))


@dataclass
class Score:
    """Picks against objects, over any number of surveys."""

    objects: int = 0
    single: int = 0
    others: list[int] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    errors: list[tuple[float, float, float, float]] = field(default_factory=list)
    """Of position in metres, of depth and moment as shares, and of position over error_m."""

    def add(self, objects: Sequence[TrueObject], picks: Sequence[Pick]) -> None:
        apart_m, pairs = matched(objects, picks)
        spare = [k for k in range(len(picks)) if k not in pairs.values()]
        single = sum(not (apart_m[k, spare] < _DOUBLE * objects[k].below_m).any() for k in pairs)
        self.objects += len(objects)
        self.single += single
        self.shares.append(single / max(len(objects), 1))
        self.others.append(len(spare))
        for index, chosen in pairs.items():
            true, pick, off_m = objects[index], picks[chosen], apart_m[index, chosen]
            depth = abs((pick.below_m or np.nan) / true.below_m - 1)
            moment = abs((pick.moment_am2 or np.nan) / true.moment_am2 - 1)
            self.errors.append((off_m, depth, moment, off_m / (pick.error_m or np.nan)))

    def row(self) -> Row:
        position, depth, moment, claimed = np.reshape(self.errors, (-1, 4)).T
        claimed = claimed[np.isfinite(claimed)]
        return {
            "objects": self.objects,
            "found": len(position) / max(self.objects, 1),
            "one_contact": self.single / max(self.objects, 1),
            "worst_survey": min(self.shares),
            "others": float(np.mean(self.others)),
            "most_others": max(self.others),
            "position_m": _median(position),
            "depth": _median(depth),
            "moment": _median(moment),
            "within_error": float(np.mean(claimed <= 1)) if len(claimed) else None,
        }


def matched(objects: Sequence[TrueObject], picks: Sequence[Pick]) -> tuple[Any, dict[int, int]]:
    """The distances, and pairs one to one: within a depth, or an unlocated pick's own circle."""
    apart_m, reach_m = np.zeros((2, len(objects), len(picks)))
    for index, true in enumerate(objects):
        plane = Plane(true.lat, true.lon)
        apart_m[index] = [abs(plane.of(pick.position)) for pick in picks]
        reach_m[index] = [max(true.below_m, (not p.located) * (p.error_m or 0)) for p in picks]
    within = apart_m <= reach_m
    pairs = zip(*linear_sum_assignment(np.where(within, apart_m, 1e9)), strict=True)
    return apart_m, {int(true): int(pick) for true, pick in pairs if within[true, pick]}


@dataclass(frozen=True)
class Surveyed:
    contacts: list[Contact]
    tracks: list[Track]
    cost: float
    """The CPU time of the detector and the contacts, over that of the detector."""


def run(survey: Survey, **keys: Any) -> Surveyed:
    """Through the detector and the surveyor, as a replay does it."""
    settings, samples = survey.settings(**keys), survey.samples()
    surveyor, kept, fitting_s = Surveyor([settings]), [], 0.0

    def take(alarms: Sequence[Alarm], tracks: Sequence[Track]) -> None:
        nonlocal fitting_s
        began_s = process_time()
        thin = [thinned(track, settings.range_m[0]) for track in tracks]
        surveyor.feed(alarms, thin)
        kept.extend(thin)
        fitting_s += process_time() - began_s

    began_s = process_time()
    blocks = (samples[at : at + _BLOCK_ROWS] for at in range(0, len(samples), _BLOCK_ROWS))
    list(Replay(settings, on_survey=take).final_alarms(blocks))
    detector_s = process_time() - began_s - fitting_s
    surveyor.flush()
    return Surveyed(surveyor.contacts, kept, (process_time() - began_s) / detector_s)


def contacts(
    *, presets: Iterable[Preset], per_hour: float, seed: int, seeds: int, peer: bool
) -> Report:
    rows: list[Row] = []
    for preset in presets:
        ours, theirs, costs = Score(), Score(), []
        for number in progress(range(seed, seed + seeds), preset):
            survey = Survey.preset(preset, seed=number)
            found = run(survey, false_alarms_per_hour=per_hour)
            ours.add(survey.truth(), [Pick.of(each) for each in found.contacts])
            costs.append(found.cost)
            if peer:
                theirs.add(survey.truth(), _best_of_peer(survey))
        rows.append({"scene": preset, "method": "magwatch", **ours.row(), "cpu": _median(costs)})
        if peer:
            rows.append({"scene": preset, "method": "grid and Euler", **theirs.row()})
    return Report(title="Objects that become exactly one contact, and median errors", rows=rows)


def coverage(*, presets: Iterable[Preset], per_hour: float, seed: int, seeds: int) -> Report:
    """The smallest object of each scene, on the ground, under lines too far apart for it."""
    rows: list[Row] = []
    for preset in presets:
        usual = Survey.preset(preset)
        height_m, moment_am2 = usual.below_m[1], usual.moment_am2[0]
        changes = {"below_m": (height_m, height_m), "moment_am2": (moment_am2, moment_am2)}
        changes |= {"spacing_m": _WIDE_SPACING * height_m, "objects": 100}  # type: ignore[dict-item]
        found, inside = [], []
        for number in progress(range(seed, seed + seeds), preset):
            survey = Survey.preset(preset, seed=number, **changes)
            done, objects = (
                run(survey, false_alarms_per_hour=per_hour, height_m=height_m),
                survey.truth(),
            )
            _, pairs = matched(objects, [Pick.of(each) for each in done.contacts])
            found += [index in pairs for index in range(len(objects))]
            inside += is_covered(objects, done.tracks, moment_am2)
        both = int(np.sum(np.logical_and(found, inside)))
        rows.append(
            {
                "scene": preset,
                "objects": len(found),
                "inside": sum(inside),
                "found": sum(found),
                "found_of_inside": both / max(sum(inside), 1),
                "inside_of_found": both / max(sum(found), 1),
            }
        )
    return Report(title="Objects inside the claimed coverage, and objects found", rows=rows)


def is_covered(
    objects: Sequence[TrueObject], tracks: Sequence[Track], moment_am2: float
) -> list[bool]:
    """Whether each lies in the swath of a row that it is abreast of."""
    lat, lon, course = (
        np.concatenate([getattr(each, name) for each in tracks])
        for name in ("lat", "lon", "course")
    )
    port, starboard = np.hstack([swath_edges_m(track, moment_am2) for track in tracks])
    covered = []
    for true in objects:
        places: Places = Plane(true.lat, true.lon).place(lat, lon)
        offsets = -places * np.exp(-1j * course)
        abreast = (offsets.real[:-1] >= 0) & (offsets.real[1:] < 0) & (starboard > port)[1:]
        within = (port < offsets.imag) & (offsets.imag < starboard)
        covered.append(bool((abreast & within[:-1]).any()))
    return covered


def _best_of_peer(survey: Survey) -> list[Pick]:
    """Cut at the threshold that the truth shows to be best, which no user could know."""
    from magwatch.lab.evaluation.gridding import picks_from_grid

    objects = survey.truth()
    picks = [Pick(*each) for each in picks_from_grid(survey, 3 * len(objects))]

    def merit(count: int) -> int:
        return 2 * len(matched(objects, picks[:count])[1]) - count

    return picks[: max(range(len(picks) + 1), key=merit)]


def _median(values: Any) -> float | None:
    known = np.asarray(values)[np.isfinite(values)]
    return float(np.median(known)) if len(known) else None

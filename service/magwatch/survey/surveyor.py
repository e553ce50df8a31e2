"""The one object that takes final alarms and the track, and returns revisions of contacts."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from magwatch.messages import Alarm, Position, Track
from magwatch.physics.dipole import dipole_field
from magwatch.physics.earth import main_field
from magwatch.settings import DetectorSettings
from magwatch.survey import lineaments
from magwatch.survey.atlas import MOST_ROWS, Atlas, run_of
from magwatch.survey.dossier import Dossier, Evidence, Pass
from magwatch.survey.estimates import Estimate, of_alarms
from magwatch.survey.inversion import MOST_SOURCES
from magwatch.survey.messages import Contact
from magwatch.survey.objects import objects_at, swallowed, touches, with_passes
from magwatch.survey.places import Plane
from magwatch.survey.positioning import Positioning, true_place
from magwatch.survey.register import MOST_CONTACTS, Register
from magwatch.survey.site import ACROSS, Site, Surroundings

_WAIT_SCALES = 4
"""Of the longest time scale: after this, a pass's data are all in the track."""
_MOST_WAITING = 1000
_MOST_TOGETHER = 6
_TOGETHER = 1.3
"""Objects are fitted together up to this many times the sum of their ranges apart."""
_FLANK = 1.7
"""A line beyond this many times the nearest range adds little to a dipole that is pinned."""
_MOST_FITTED_PASSES = 24
_SETTLED_PASSES = 12
"""An extended contact with so many passes is not fitted again."""
_RECENT = 64
"""The contacts from which the navigation's errors are estimated."""


@dataclass
class _Agenda:
    """One sensor's work that waits for the track, with the time stamp at which each is due."""

    passes: dict[str, Pass] = field(default_factory=dict)
    visits: dict[str, float] = field(default_factory=dict)
    """By contact, when the sensor last came by."""
    now_s: float = -np.inf
    unreviewed: int = 0
    """Passes since the errors of navigation were last taken anew."""


class Surveyor:
    """Keeps the contacts of any number of sensors. It is synchronous and does no I/O.

    Work is done in the order of the time stamps, whichever of an alarm and its track comes first.
    ``shared_error_m`` is, by sensor, the standard error in each coordinate that all lines share.
    ``pause`` is called between small pieces of work, and may block to let other work go first.
    """

    def __init__(
        self,
        sensors: Iterable[DetectorSettings],
        shared_error_m: Mapping[str, float] = {},
        *,
        pause: Callable[[], object] = lambda: None,
        most_rows: int = MOST_ROWS,
        most_contacts: int = MOST_CONTACTS,
    ) -> None:
        self._sensors = {each.id: each for each in sensors if each.platform == "moving"}
        self._farthest_m = max((each.range_m[1] for each in self._sensors.values()), default=1.0)
        self.atlas = Atlas(2 * self._farthest_m, most_rows)
        self.register = Register(8 * self._farthest_m, shared_error_m, most_contacts)
        self.positioning = {
            name: Positioning.assumed(each.range_m[0]) for name, each in self._sensors.items()
        }
        self._agendas: defaultdict[str, _Agenda] = defaultdict(_Agenda)
        self._restored: dict[str, deque[Track]] = defaultdict(lambda: deque(maxlen=_WAIT_SCALES))
        self._pause = pause

    @property
    def contacts(self) -> list[Contact]:
        """In the order in which they appeared, without those merged into others."""
        return sorted((each.contact for each in self.register), key=lambda each: each.number)

    def feed(self, alarms: Iterable[Alarm] = (), tracks: Iterable[Track] = ()) -> list[Dossier]:
        """Takes alarms in any state, and stretches as `track.thinned` gives them."""
        revisions = []
        for alarm in alarms:
            settings = self._sensors.get(alarm.sensor)
            if settings and (passed := Pass.of(alarm, settings)):
                waiting = self._agendas[alarm.sensor].passes
                waiting.setdefault(alarm.id, passed)
                if len(waiting) > _MOST_WAITING:
                    revisions += self._place(waiting.pop(next(iter(waiting))))
        for track in tracks:
            if track.sensor in self._sensors:
                revisions += self._follow(track)
        return revisions

    def flush(self, sensor: str | None = None) -> list[Dossier]:
        """Does the work that waits for the track of one sensor or all, since no more is coming."""
        names = list(self._agendas) if sensor is None else [sensor]
        return [revision for name in names for revision in self._work(name, np.inf)]

    def restore(self, track: Track) -> None:
        """Takes a stretch of an earlier run, whose contacts are filed in the register already."""
        if track.sensor in self._sensors:
            self.atlas.add(track)
            self._restored[track.sensor].append(track)

    def resume(self) -> list[Dossier]:
        """Does what the earlier run may have left undone at its end."""
        for sensor, settings in self._sensors.items():
            self.positioning[sensor] = self._estimate_positioning(settings)
            for track in self._restored.pop(sensor, ()):
                self._note_visits(track)
        return self.flush()

    def _follow(self, track: Track) -> list[Dossier]:
        agenda, end_s = self._agendas[track.sensor], float(track.time[-1])
        # After the clock is set back, what waits for a later time stamp would wait for ever.
        revisions = self._work(track.sensor, np.inf, agenda.now_s) if end_s < agenda.now_s else []
        agenda.now_s = end_s
        self.atlas.add(track)
        self._note_visits(track)
        speeds = track.speed_mps[track.speed_mps > 0]
        wait_s = _WAIT_SCALES / 2 * float(np.ptp(track.time))
        if len(speeds):
            wait_s = _WAIT_SCALES * self._sensors[track.sensor].range_m[1] / float(speeds.max())
        return revisions + self._work(track.sensor, end_s - min(wait_s, 20 * np.ptp(track.time)))

    def _note_visits(self, track: Track) -> None:
        """A line that comes by a contact tells of it, with or without an alarm."""
        rows = np.flatnonzero((track.unwatched == "") & np.isfinite(track.lat + track.lon))
        if not len(rows):
            return
        middle = Position(lat=track.lat[rows[len(rows) // 2]], lon=track.lon[rows[len(rows) // 2]])
        plane = Plane.at(middle)
        places = plane.place(track.lat[rows], track.lon[rows])
        reach_m = min(np.abs(places).max(), 8 * self._farthest_m) + ACROSS * self._farthest_m
        for dossier in self.register.near(middle, reach_m):
            away_m = np.abs(places - plane.of(dossier.contact.position))
            reach = math.sqrt(_FLANK**2 - 1) if _is_pinned(dossier) else ACROSS
            if not _is_settled(dossier) and away_m.min() < reach * _range_m(dossier):
                visits = self._agendas[track.sensor].visits
                visits[dossier.contact.id] = float(track.time[rows[away_m.argmin()]])

    def _work(self, sensor: str, until_s: float, passed_by_s: float = np.inf) -> list[Dossier]:
        agenda, revisions = self._agendas[sensor], []
        due = [each for each in agenda.passes.values() if each.time_s <= min(until_s, passed_by_s)]
        for passed in sorted(due, key=lambda each: each.time_s):
            del agenda.passes[passed.alarm]
            revisions += self._place(passed)
        agenda.unreviewed += len(due)
        if agenda.unreviewed and until_s == np.inf:
            # The refits under a new estimate give better misties, and no later pass will use them.
            self._review_positioning(sensor)
            revisions += self._visit(agenda, until_s)
            self._review_positioning(sensor)
        # A review may refit every recent contact, so it waits until new passes have paid for that.
        elif due and agenda.unreviewed >= min(sum(self.register.shapes.values()), _RECENT) / 2:
            self._review_positioning(sensor)
        return revisions + self._visit(agenda, until_s)

    def _visit(self, agenda: _Agenda, until_s: float) -> list[Dossier]:
        revisions = []
        for contact_id, time_s in list(agenda.visits.items()):
            if time_s <= until_s and agenda.visits.pop(contact_id, None) is not None:
                dossier = self.register.get(contact_id)
                revisions += self._revisit(dossier) if dossier else []
        return revisions

    def _revisit(self, dossier: Dossier) -> list[Dossier]:
        """Under another lag, other passes lie in a row, so those of a contact are placed anew."""
        if self._is_current(dossier):
            settled = _is_settled(dossier)
            return [] if settled else self._refit(dossier.contact.position, _range_m(dossier), [])
        first, *others = sorted(dossier.evidence.passes, key=lambda each: -each.strength)
        alone = of_alarms([first], None, self.positioning[first.sensor])
        revisions = self.register.revise([dossier], [alone]) if dossier.contact.path else []
        revisions += self._as_lineament(first) or self._refit(alone.position, first.range_m, [])
        return revisions + self._place_all(others)

    def _review_positioning(self, sensor: str) -> None:
        found = self._estimate_positioning(self._sensors[sensor])
        if found.differs(self.positioning[sensor]):
            lag_moved = found.lag_m != self.positioning[sensor].lag_m
            self.positioning[sensor], agenda = found, self._agendas[sensor]
            agenda.unreviewed = 0
            for dossier in islice(self.register, _RECENT):
                if lag_moved or (dossier.contact.shape == "point" and dossier.contact.located):
                    agenda.visits.setdefault(dossier.contact.id, -np.inf)

    def _estimate_positioning(self, settings: DetectorSettings) -> Positioning:
        recent = [each for each in islice(self.register, _RECENT) if not _is_settled(each)]
        passes = [each for each in _passes_of(recent) if each.sensor == settings.id]
        misties = (each.evidence.mistie for each in recent)
        own = [each for each in misties if each and each.sensor == settings.id]
        return Positioning.estimated(passes[: 4 * _RECENT], own, settings.range_m[0])

    def _true_position(self, passed: Pass) -> Position:
        plane = Plane.at(passed.position)
        return plane.position(true_place(passed, plane, self.positioning))

    def _is_current(self, dossier: Dossier) -> bool:
        """Whether it was fitted with about the lag that is now known, or has too many passes."""
        passed = dossier.evidence.strongest
        changed_m = self.positioning[passed.sensor].lag_m - (dossier.contact.lag_m or 0.0)
        return abs(changed_m) < passed.range_m / 5 or len(dossier.contact.alarms) >= _SETTLED_PASSES

    def _where(self, dossier: Dossier) -> Position:
        if self._is_current(dossier):
            return dossier.contact.position
        return self._true_position(dossier.evidence.strongest)

    def _place_all(self, passes: list[Pass]) -> list[Dossier]:
        return [revision for each in passes for revision in self._place(each)]

    def _place(self, passed: Pass) -> list[Dossier]:
        if self.register.holds(passed.alarm):
            return []
        passed = passed._replace(course=self._course_at(passed))
        moved = passed._replace(position=self._true_position(passed))
        for host in self._near(moved.position, 4 * passed.range_m):
            if _is_flank_of(host, moved):
                return self._attach(passed, host)
        if revisions := self._as_lineament(passed):
            return revisions
        for host in self._near(passed.position, 4 * passed.range_m):
            if _is_settled(host) and _takes_in(host, passed):
                return self._attach(passed, host)
        return self._refit(moved.position, passed.range_m, [passed])

    def _attach(self, passed: Pass, host: Dossier) -> list[Dossier]:
        return self.register.revise([host], [with_passes(_as_it_is(host), [passed])])

    def _as_lineament(self, passed: Pass) -> list[Dossier]:
        """Joins the contacts in a row through a pass. Their passes off the row are placed anew."""
        nearby = self._near(passed.position, 4 * lineaments.LONGEST_STEP * passed.range_m)
        owners = {each.alarm: dossier for dossier in nearby for each in dossier.evidence.passes}
        row = lineaments.row_through(passed, _passes_of(nearby), self.positioning)
        hosts = [owners[each.alarm] for each in row if each.alarm in owners]
        points = 2 * sum(map(_is_pinned, hosts)) > len(hosts) and not lineaments.is_uniform(row)
        if not row or points or lineaments.skips_lines(row, self.atlas):
            return []
        alarms = {alarm for host in hosts for alarm in host.contact.alarms}
        hosts = [each for each in nearby if alarms.intersection(each.contact.alarms)]
        settled = {alarm for each in hosts if each.contact.path for alarm in each.contact.alarms}
        passes = [*(each for each in _passes_of(hosts) if each.alarm != passed.alarm), passed]
        off = [p for p in passes if p.alarm not in settled and not lineaments.is_beside(p, row)]
        line = lineaments.of_lineament([p for p in passes if p not in off], self.positioning)
        if not lineaments.is_one_line(line.path or []):
            return []
        return self.register.revise(hosts, [line]) + self._place_all(off)

    def _refit(self, position: Position, range_m: float, new: list[Pass]) -> list[Dossier]:
        """Fits the contacts around a place afresh, with any new passes there."""
        plane, nearby = Plane.at(position), self._near(position, 8 * self._farthest_m)

        places = {each.contact.id: plane.of(self._where(each)) for each in nearby}

        def apart(dossier: Dossier) -> float:
            contact = dossier.contact
            reach_m = max(_range_m(dossier), contact.error_m * (contact.shape == "extended"))
            return abs(places[contact.id]) / (range_m + reach_m)

        close = _neighbours([each for each in nearby if not _is_settled(each)], apart, places)
        others = [each for each in nearby if not any(each is one for one in close)]
        beside = [each for each in others if apart(each) < 6 and self._is_current(each)]
        around = Surroundings(
            [dipole for each in beside for dipole in each.evidence.dipoles],
            [one for each in others if each.contact.path for one in each.evidence.passes],
            float(np.quantile([each.floor_nt for each in (*_passes_of(nearby), *new)] or 0, 0.25)),
        )
        passes = {each.alarm: each for dossier in close for each in _strongest(dossier)}
        if not passes and not new:
            return []
        site = Site([*passes.values(), *new], around, self.atlas, self.positioning, self._pause)
        located = [each for each in close if each.contact.located and self._is_current(each)]
        known = [dipole for each in located for dipole in each.evidence.dipoles][:MOST_SOURCES]
        found = objects_at(site, known, self._sensors)
        for dossier in close:
            found = _with_what_was_known(dossier, found, site)
            for agenda in self._agendas.values():
                agenda.visits.pop(dossier.contact.id, None)
        bodies = [each for each in found if each.shape == "extended"]
        compact = (each for each in others if each.contact.shape != "linear")
        parts = [each for each in compact if any(touches(_as_it_is(each), b) for b in bodies)]
        found = swallowed([*found, *map(_as_it_is, parts)])
        return self.register.revise([*close, *parts], found)

    def _near(self, position: Position, radius_m: float) -> list[Dossier]:
        """Contacts of a sensor that has left the config stay as they are."""
        found = self.register.near(position, min(radius_m, 32 * self._farthest_m))
        return [d for d in found if all(p.sensor in self._sensors for p in d.evidence.passes)]

    def _course_at(self, passed: Pass) -> float | None:
        runs = self.atlas.runs_near(passed.position, 3 * passed.range_m)
        index = run_of(passed, 0j, runs)
        return None if index is None else float(np.angle(runs[index].heading))


def _neighbours(
    free: list[Dossier], apart: Callable[[Dossier], float], by_id: Mapping[str, complex]
) -> list[Dossier]:
    """The contacts close to a place, then those close to these."""
    free = sorted(free, key=apart)
    places = np.array([by_id[each.contact.id] for each in free])
    ranges_m = np.array([_range_m(each) for each in free])
    chosen = [index for index, each in enumerate(free) if apart(each) < _TOGETHER]
    for one in islice(chosen, _MOST_TOGETHER):
        close = np.abs(places - places[one]) < _TOGETHER * (ranges_m + ranges_m[one])
        chosen += [index for index in np.flatnonzero(close).tolist() if index not in chosen]
    return [free[index] for index in chosen[:_MOST_TOGETHER]]


def _passes_of(dossiers: Iterable[Dossier]) -> list[Pass]:
    """Each once, though two contacts may share it."""
    return list({p.alarm: p for dossier in dossiers for p in dossier.evidence.passes}.values())


def _range_m(dossier: Dossier) -> float:
    return min(each.range_m for each in dossier.evidence.passes)


def _is_pinned(dossier: Dossier) -> bool:
    """Whether one located dipole explains its passes."""
    return dossier.contact.located and dossier.evidence.explained


def _is_flank_of(dossier: Dossier, passed: Pass) -> bool:
    """Whether a pass is just what a line farther out would show of a dipole that is pinned."""
    if not _is_pinned(dossier) or passed.course is None:
        return False
    position, below_m, moment = dossier.evidence.dipoles[0]
    place, heading = Plane.at(passed.position).of(position), cmath.exp(1j * passed.course)
    range_m = math.hypot((place / heading).imag, below_m)
    if abs((place / heading).real) > range_m / 1.5 or range_m < _FLANK * _range_m(dossier):
        return False
    line = heading * range_m * np.linspace(-1.5, 1.5, 13) - place
    field_nt = dipole_field(
        np.column_stack([line.real, line.imag, 0 * line.real - below_m]), moment
    )
    earth = main_field(position.lat, position.lon, 0.0, passed.time_s)[0]
    peak_nt = np.abs(field_nt @ earth).max() / np.linalg.norm(earth)
    # Geology adds to a pass. What adds to a much shorter one may be another object.
    added_nt = 2 * passed.floor_nt * (passed.range_m > range_m / 1.5)
    return bool((passed.peak_nt or 0.0) < 1.3 * peak_nt + added_nt)


def _is_settled(dossier: Dossier) -> bool:
    passes = dossier.evidence.passes
    many = len(passes) >= _SETTLED_PASSES and any(each.extended for each in passes)
    return dossier.contact.shape == "linear" or (dossier.contact.shape == "extended" and many)


def _strongest(dossier: Dossier) -> Iterator[Pass]:
    passes = sorted(dossier.evidence.passes, key=lambda each: -each.strength)
    return islice(passes, _MOST_FITTED_PASSES)


def _takes_in(host: Dossier, passed: Pass) -> bool:
    """Whether a pass is over an extended or linear object, or on its flank."""
    plane, contact = Plane.at(passed.position), host.contact
    if contact.path:
        return min(abs(plane.of(at)) for at in contact.path) < passed.range_m + contact.error_m / 2
    alone = Estimate("point", passed.position, passed.range_m, False, Evidence(passes=(passed,)))
    return touches(alone, _as_it_is(host))


def _as_it_is(dossier: Dossier) -> Estimate:
    fields = Estimate.__dataclass_fields__.keys() & Contact.model_fields.keys()
    return Estimate(evidence=dossier.evidence, **{k: getattr(dossier.contact, k) for k in fields})


def _with_what_was_known(old: Dossier, found: Sequence[Estimate], site: Site) -> list[Estimate]:
    """Gives back the passes left out of the fit, and a better estimate whose data are gone."""
    best = old.evidence.strongest
    fitted = {each.alarm for each in site.passes}
    left_out = [each for each in old.evidence.passes if each.alarm not in fitted]
    index = next(k for k, each in enumerate(found) if best in each.evidence.passes)
    heir = with_passes(found[index], left_out)
    data_gone = old.evidence.dipoles and all(each.passed != best for each in site.crossings)
    if data_gone and (not heir.located or heir.error_m > old.contact.error_m):
        heir = with_passes(_as_it_is(old), heir.evidence.passes)
    return [*found[:index], heir, *found[index + 1 :]]

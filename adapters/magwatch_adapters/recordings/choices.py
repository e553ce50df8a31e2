"""What only a table's rows can settle: which of several candidates for a column is of use, and the
unit of a bare number. Also the words that say what was chosen."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from magwatch_adapters.formats.delimited import DelimitedParser
from magwatch_adapters.formats.headers import GRID, Layout
from magwatch_adapters.formats.timestamps import CALENDAR
from magwatch_adapters.formats.vocabulary import claim
from magwatch_adapters.recordings import track
from magwatch_adapters.recordings.stamps import EARLIEST_DATE_S
from magwatch_adapters.samples import Floats, Samples
from magwatch_adapters.units import is_field

_SHORTEST_STEP_S = 4e-4
_FEWEST_FALLS = 2
_MOST_TRIALS = 6
_FIXES_IN_A_STRETCH = 20
_CREEPING_MPS = 0.05
_DEGREE_STEP, _DEGREE_EXTENT = 1e-3, 2.0
_MOST_NAMED = 24
_POSITION = ("lat", "lon", *GRID, "zone")
_ROLES = dict.fromkeys(_POSITION, "position") | dict.fromkeys(("date", *CALENDAR), "time")


@dataclass(frozen=True)
class Choice:
    """Cells to pass over, and keys of the format that the rows have settled."""

    shunned: frozenset[int] = frozenset()
    time_unit: str | None = None
    crs: str | None = None
    newest_first: bool = False

    @property
    def keys(self) -> dict[str, Any]:
        return {key: value for key in ("time_unit", "crs") if (value := getattr(self, key))}


@dataclass(frozen=True)
class _Trial:
    choice: Choice
    table: DelimitedParser
    rows: Samples


def settle(
    make: Callable[[Choice], DelimitedParser], sample: bytes, *, packs_clock: bool = False
) -> Choice:
    """Tries the parsers that ``make`` gives on the start of a file. With ``packs_clock``, times
    that run like hhmmss are taken so."""

    def attempt(choice: Choice) -> _Trial:
        table = make(choice)
        return _Trial(choice, table, table.feed(sample))

    best = attempt(Choice())
    for names, merit in _MERITS.items():
        trial = best
        for _ in range(_MOST_TRIALS):
            layout = trial.table.layout
            if merit(best) >= 1 or not layout or not _has_other_way(layout, names):
                break
            cells = {layout.places[name] for name in names if name in layout.places}
            trial = attempt(Choice(trial.choice.shunned | cells))
            best = max(best, trial, key=merit)

    layout, choice, time = best.table.layout, best.choice, best.rows.column("time")
    choice = replace(choice, newest_first=falls(_clock(best.rows)))
    if layout and _in_degrees(best.rows):
        choice = replace(choice, crs="EPSG:4326")
    if layout and not best.table.knows_time_unit:
        if packs_clock and leaps_like_hhmmss(time):
            choice = replace(choice, time_unit="hhmmss")
        elif choice.crs is None and _counts_milliseconds(best.rows):
            choice = replace(choice, time_unit="ms")
    return choice


def explain(layout: Layout, choice: Choice) -> Iterator[str]:
    """Says nothing of a table whose headings are our own names and leave no choice."""
    sources: dict[str, list[str]] = {}
    for name, at in layout.places.items() if layout.headings else ():
        role = _ROLES.get(name.partition("_")[0], name)
        sources.setdefault(role, []).append(layout.headings[at].text or f"cell {at + 1}")
    renamed = any(h.text != name for name in layout.places if (h := layout.heading(name)))
    unused = [heading.text for heading in layout.unused]
    if renamed or unused:
        read = "; ".join(f"{role} from {', '.join(texts)}" for role, texts in sources.items())
        yield f"takes {read}"
    if unused:
        more = f" and {len(unused) - _MOST_NAMED} more" if len(unused) > _MOST_NAMED else ""
        yield f"does not use {', '.join(unused[:_MOST_NAMED])}{more} (--column NAME=HEADING)"
    if choice.time_unit:
        yield f"its times run like {choice.time_unit}, and are read so (--time-unit)"
    if choice.newest_first:
        yield "it lists the newest row first, and is read from its end"
    if choice.crs:
        yield "x and y move like degrees, and are read as longitude and latitude (--crs)"


def falls(time: Floats) -> bool:
    """Whether records are listed newest first. A few steps back are a fault of the clock."""
    steps = np.diff(time)
    return bool((steps < 0).sum() > _FEWEST_FALLS + 4 * (steps > 0).sum())


def doubt_seconds(time: Floats) -> str | None:
    """Why plain numbers are unlikely to be seconds, if they are."""
    step = _usual_step(time)
    if step < _SHORTEST_STEP_S:
        return f"the times advance by {step:.2g} a row, as hours or a spreadsheet's days would"
    return "the times leap from 59 to 100, as hhmmss would" if leaps_like_hhmmss(time) else None


def leaps_like_hhmmss(time: Floats) -> bool:
    step = _usual_step(time)
    leaps = (time[:-1] % 100 + step > 59.5) & (np.abs(np.diff(time) - step - 40) < step / 2)
    return bool(leaps.any() and step < 30 and (time % 100 < 60).all())


def _clock(rows: Samples) -> Floats:
    return rows.column("time_of_day" if "time_of_day" in rows.columns else "time")


def _usual_step(time: Floats) -> float:
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf


def _has_other_way(layout: Layout, names: tuple[str, ...]) -> bool:
    if layout.places.keys().isdisjoint(names):
        return False
    rivals = {found.column for heading in layout.unused if (found := claim(heading))}
    return not rivals.isdisjoint(names) or (names == ("time",) and _time_is_a_date(layout))


def _time_is_a_date(layout: Layout) -> bool:
    found = claim(heading) if (heading := layout.heading("time")) else None
    return found is not None and found.column == "date"


def _time_merit(trial: _Trial) -> float:
    """A date and time, before a time of day, before a count, before no time at all. A column that
    stands still, as the survey's date does, is worse than none."""
    rows = trial.rows
    if trial.table.ambiguous:
        return 0.8
    if not len(rows):
        return 0.0
    time = _clock(rows)
    if np.isnan(time).all():
        return 0.2
    if len(rows) > 1 and len(np.unique(time)) <= 1 + len(rows) // 1000:
        return 0.1
    if "time" not in rows.columns:
        return 0.6
    return 1.0 if time[0] > EARLIEST_DATE_S else 0.4


def _filled(name: str, trial: _Trial) -> float:
    return float(np.nan_to_num(trial.rows.column(name)).any())


def _position_merit(trial: _Trial) -> float:
    return max(_filled("lat", trial), _filled("easting", trial) / 2)


_MERITS: dict[tuple[str, ...], Callable[[_Trial], float]] = {
    ("time",): _time_merit,
    ("f",): lambda trial: _filled("f", trial),
    _POSITION: _position_merit,
    ("agl",): lambda trial: _filled("agl", trial),
}


def _in_degrees(rows: Samples) -> bool:
    """No survey in metres takes steps of under a millimetre and stays within two metres."""
    if "lat" in rows.columns:
        return False
    place = track.places(rows)
    place = place[track.new_fixes(place)]
    return bool(
        len(place) > _FIXES_IN_A_STRETCH
        and np.abs(place.real).max() <= 360
        and np.abs(place.imag).max() <= 90
        and np.median(np.abs(np.diff(place))) < _DEGREE_STEP
        and np.abs(place - place[0]).max() < _DEGREE_EXTENT
    )


def _counts_milliseconds(rows: Samples) -> bool:
    """Whether the track runs straight on, too slowly for a survey if these are seconds."""
    time, place = rows.column("time"), track.places(rows)
    fixes = track.new_fixes(place)
    if len(fixes) <= _FIXES_IN_A_STRETCH or not time.max() < EARLIEST_DATE_S:
        return False
    if not any(map(is_field, rows.columns)) or _usual_step(time) < 1:
        return False
    run = np.r_[0, np.cumsum(np.abs(np.diff(place[fixes])))]
    early, late = slice(-_FIXES_IN_A_STRETCH), slice(_FIXES_IN_A_STRETCH, None)
    chords = np.abs(place[fixes[late]] - place[fixes[early]])
    straight = np.median(chords / (run[late] - run[early])) > 0.7
    spans = time[fixes[late]] - time[fixes[early]]
    return bool(straight and np.median(chords) < _CREEPING_MPS * np.median(spans))

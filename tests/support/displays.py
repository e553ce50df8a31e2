"""Made-up traces, statuses, alarms, tracks and contacts, as a display is handed them."""

import numpy as np

from magwatch.messages import Alarm, Position, Status, Trace, Track, Waveform, from_unix
from magwatch.physics.frames import displace
from magwatch.runtime.console import Console
from magwatch.survey.messages import Contact, Profile
from magwatch.survey.places import Plane

START_S = 1_780_000_000.0
RANGE_M = np.geomspace(150, 900, 8)
SITE = Position(lat=43.0, lon=5.8)


def make_trace(first_row, rows, range_m=RANGE_M, channels=("f",)):
    """Noise at 10 Hz, everywhere under a threshold of 30."""
    random = np.random.default_rng(first_row)
    bank = random.uniform(0.1, 0.6, (rows, len(range_m)))
    return Trace(
        time=START_S + np.arange(first_row, first_row + rows) / 10,
        anomaly=random.normal(0, 0.1, (rows, len(channels))),
        channels=channels,
        statistic=30 * bank.max(axis=1, initial=0),
        threshold=np.full(rows, 30.0),
        bank=bank,
        range_m=range_m,
        delay_s=range_m / 36,
    )


def make_status(**fields):
    usual = {"sensor": "tail", "mode": "scalar", "state": "watching", "reason": "all is well"}
    return Status(**usual | fields)


def make_alarm(number=0, state="final", **fields):
    moment = from_unix(START_S + 10 * number)
    waveform = Waveform(
        channels=["f"], unit="nT", seconds=[-1, 0, 1], data=[[0.1, None, -0.1]], fitted=[[0, 1, 0]]
    )
    usual = {
        "id": f"tail-{number}",
        "sensor": "tail",
        "mode": "scalar",
        "cpa_time": moment,
        "raised_time": moment,
        "statistic": 90,
        "threshold": 30,
        "waveform": waveform if state == "final" else None,
    }
    return Alarm(state=state, **usual | fields)


def place(north_m, east_m, site=SITE):
    return Plane.at(site).position(complex(north_m, east_m))


def make_tracks(lines, *, spacing_m=8.0, line_m=600, objects=(), site=SITE, rows=48):
    """A boat at 2 m/s and 5 m above the seabed, on lines to the north and south by turns.

    The ends of each line count as a turn. ``objects`` are places, north + i east, of 20 nT.
    """
    along = np.arange(0, line_m, 2 / 3)
    places = np.concatenate(
        [(line_m - along if n % 2 else along) + 1j * n * spacing_m for n in range(lines)]
    )
    course = np.repeat(np.pi * (np.arange(lines) % 2), len(along))
    turning = np.tile((along < 10) | (along > line_m - 10), lines)
    field_nt = 47_000 + places.real / 50 + np.random.default_rng(0).normal(0, 0.03, len(places))
    for buried in objects:
        near = np.abs(places.imag - buried.imag) < 30
        field_nt[near] += 20 * (1 + np.abs(places[near] - buried) ** 2 / 25) ** -1.5
    lat, lon = displace(site.lat, site.lon, places.real, places.imag)
    time = START_S + np.arange(len(places)) / 3
    for first in range(0, len(places), rows):
        part = slice(first, first + rows)
        ones = np.ones(len(time[part]))
        yield Track(
            sensor="tail",
            time=time[part],
            lat=lat[part],
            lon=lon[part],
            course=course[part],
            speed_mps=2 * ones,
            height_m=5 * ones,
            field_nt=field_nt[part],
            unwatched=np.where(turning[part], "turn", ""),
            noise_nt=0.03,
            range_m=np.array([4.0, 8.0, 16.0]),
            weakest_nt=np.outer(ones, [0.3, 0.3, 0.3]),
        )


def make_contact(number=1, north_m=100.0, east_m=4.0, site=SITE, **fields):
    usual = {
        "id": f"contact-{number}",
        "revision": 1,
        "shape": "point",
        "position": place(north_m, east_m, site),
        "error_m": 1.5,
        "located": True,
        "below_m": 5.5,
        "moment_am2": 12.0,
        "peak_nt": 8.0,
        "fit": 0.98,
        "alarms": [f"tail-{number}"],
        "first_time": from_unix(START_S),
        "last_time": from_unix(START_S),
    }
    return Contact(number=number, **usual | fields)


def make_profile(alarm="tail-1"):
    along_m = np.linspace(-15, 15, 61)
    fitted_nt = 8 * (1 - along_m / 5) * (1 + along_m**2 / 25) ** -2.5
    return Profile(
        alarm=alarm,
        sensor="tail",
        time=from_unix(START_S),
        along_m=along_m.tolist(),
        data_nt=(fitted_nt + np.random.default_rng(0).normal(0, 0.3, 61)).tolist(),
        fitted_nt=fitted_nt.tolist(),
    )


class PaperDesk:
    """Keeps the operator's writes in memory, and shows them on its ``console``."""

    def __init__(self, *contacts):
        self.known = {contact.id: contact for contact in contacts}
        self.acknowledged = []
        self.console = None

    def open(self, **options):
        self.console = Console({"tail": "Towfish"}, desk=self, **options)
        for contact in self.known.values():
            self.console.show_contact(contact)
        return self.console

    async def acknowledge(self, alarm_ids):
        self.acknowledged += alarm_ids
        self.console.show_acknowledged(alarm_ids)

    async def annotate(self, contact_id, label=None, note=None):
        self.known[contact_id] = self.known[contact_id].annotated(label, note)
        self.console.show_contact(self.known[contact_id])

    async def waveform(self, alarm_id):
        return None

    async def passes(self, contact_id):
        return [make_profile(), make_profile(alarm=None)]

    async def contacts(self):
        return list(self.known.values())

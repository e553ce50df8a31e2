"""Alarms and journal entries made to order."""

from magwatch.messages import Alarm, from_unix
from magwatch.runtime.storage.journal import Entry

START_S = 1_780_000_000.0


def make_alarm(cpa_s=0.0, state="raised", **others):
    """A pass with a time scale of 4 s, ``cpa_s`` after ``START_S``."""
    fields = {
        "id": f"tail-{cpa_s:g}",
        "sensor": "tail",
        "mode": "scalar",
        "cpa_time": from_unix(START_S + cpa_s),
        "raised_time": from_unix(START_S + cpa_s + 10),
        "statistic": 60.0,
        "threshold": 30.0,
        "time_scale_s": 4.0,
        "range_m": 360.0,
    }
    return Alarm(state=state, **{**fields, **others})


def make_entry(alarm, written_s=START_S, delivered=False):
    return Entry(alarm.id, alarm.state, alarm.sensor, alarm.model_dump_json(), written_s, delivered)

"""What was found: the table of contacts, each contact's traces, and alarms without a contact."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from magwatch.messages import Alarm
from magwatch.report.markup import Markup, joined, table, tag
from magwatch.report.ticks import multiples, round_up
from magwatch.report.words import UNKNOWN, count, date_and_time, place, quantity
from magwatch.survey.messages import Contact, Profile

_MOST_TRACES = 12
_MOST_POINTS = 150
_LEFT, _RIGHT, _TOP, _BOTTOM = 32.0, 168.0, 5.0, 75.0


class _Trace(NamedTuple):
    alarm: str | None
    time: datetime
    remark: str
    along: list[float]
    data: list[float]
    fitted: list[float]


def contact_table(contacts: Sequence[Contact]) -> Markup:
    if not contacts:
        return tag("p", "None.")
    headings = ["", "Position", "Error, m", "Below, m", "Moment, A·m²", "Peak, nT", "Fit", "Passes"]
    rows = (
        [
            tag("a", f"C{contact.number}", href=f"#C{contact.number}"),
            place(contact.position),
            *map(quantity, (contact.error_m, contact.below_m, contact.moment_am2, contact.peak_nt)),
            _percent(contact.fit),
            str(len(contact.alarms)),
            "; ".join(filter(None, [contact.label, *_peculiarities(contact)])),
        ]
        for contact in contacts
    )
    key = (
        "The error is the radius that holds the object 95 times in 100. Below is the depth under"
        " the sensor, and fit the share of the anomaly that one dipole explains."
    )
    return joined([table([*headings, "Label"], rows, id="contacts"), tag("p", key, class_="key")])


def contact_card(
    contact: Contact, profiles: Sequence[Profile], unfitted: Mapping[str, Alarm]
) -> Markup:
    """Its strongest lines in order of time, on one scale.

    ``unfitted`` has, by id, the alarms that are in no joint fit. They are drawn with their own.
    """
    drawn = [
        _Trace(p.alarm, p.time, "" if p.alarm else ", no alarm", p.along_m, p.data_nt, p.fitted_nt)
        for p in profiles
    ]
    drawn += [_own_trace(unfitted[each]) for each in contact.alarms if each in unfitted]
    drawn = [trace for trace in drawn if len(trace.along) > 1]
    drawn = sorted(drawn, key=lambda trace: -np.ptp(trace.fitted))[:_MOST_TRACES]
    values = np.concatenate([[0.0], *(each.data + each.fitted for each in drawn)])
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    traces = [
        _figure(each, low, max(high, low + 1e-6)) for each in sorted(drawn, key=lambda p: p.time)
    ]
    left_out = len(set(contact.alarms) - {trace.alarm for trace in drawn})
    facts = [
        place(contact.position),
        f"within {quantity(contact.error_m, 'm')}",
        *_peculiarities(contact),
        *([f"{count(left_out, 'pass', 'passes')} not drawn"] if left_out and drawn else []),
    ]
    name = f"C{contact.number}"
    return tag(
        "article",
        tag("h3", f"{name} {contact.label or ''} ", tag("small", " · ".join(facts))),
        tag("p", f"Caution: {contact.caution}", class_="warning") if contact.caution else "",
        tag("p", contact.note, class_="note") if contact.note else "",
        tag("div", *traces, class_="traces") if traces else tag("p", "Its data were not kept."),
        id=name,
    )


def alarm_table(alarms: Sequence[Alarm]) -> Markup:
    rows = (
        [
            date_and_time(alarm.cpa_time.timestamp()),
            alarm.sensor,
            place(alarm.target_position or alarm.sensor_position),
            *map(quantity, (alarm.range_m, alarm.peak_nt, alarm.statistic)),
            _percent(alarm.fit),
            alarm.caution or "",
        ]
        for alarm in alarms
    )
    headings = ["Closest", "Sensor", "Position", "Range, m", "Peak, nT", "Statistic", "Fit"]
    return table([*headings, "Caution"], rows, id="alarms")


def _peculiarities(contact: Contact) -> list[str]:
    shape = [] if contact.shape == "point" else [str(contact.shape)]
    return shape if contact.located else [*shape, "side unknown"]


def _percent(share: float | None) -> str:
    return UNKNOWN if share is None else f"{100 * share:.0f}\u00a0%"


def _own_trace(alarm: Alarm) -> _Trace:
    """Of its strongest channel."""
    if not (waveform := alarm.waveform):
        return _Trace(alarm.id, alarm.cpa_time, "", [], [], [])
    channel = int(np.ptp(waveform.fitted, axis=1).argmax())
    data = np.array(waveform.data[channel], float).tolist()
    remark = f", fitted alone; {waveform.unit} against s"
    return _Trace(
        alarm.id, alarm.cpa_time, remark, waveform.seconds, data, waveform.fitted[channel]
    )


def _figure(trace: _Trace, low: float, high: float) -> Markup:
    first, last = min(trace.along), max(trace.along) + 1e-6

    def x(along_m: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * (along_m - first) / (last - first)

    def y(value_nt: float) -> float:
        return _BOTTOM + (_TOP - _BOTTOM) * (value_nt - low) / (high - low)

    def curve(values_nt: list[float], kind: str) -> Markup:
        pairs = [*zip(trace.along, values_nt, strict=False)][:: 1 + len(values_nt) // _MOST_POINTS]
        points = " ".join(f"{x(at):.1f},{y(nt):.1f}" for at, nt in pairs if np.isfinite(nt))
        return tag("polyline", points=points, class_=kind)

    axes = []
    for value in multiples(low, high, round_up((high - low) / 4)):
        axes.append(tag("path", d=f"M{_LEFT} {y(value):.1f}H{_RIGHT}", class_="grid"))
        axes.append(tag("text", quantity(value), x=_LEFT - 3, y=y(value) + 3, text_anchor="end"))
    for at in multiples(first, last, round_up((last - first) / 4)):
        axes.append(tag("text", quantity(at), x=x(at), y=_BOTTOM + 11, text_anchor="middle"))
    curves = curve(trace.fitted, "fitted"), curve(trace.data, "data")
    picture = tag("svg", *axes, *curves, viewBox="0 0 180 90", role="img", aria_label="A pass")
    caption = date_and_time(trace.time.timestamp()) + trace.remark
    return tag("figure", picture, tag("figcaption", caption))

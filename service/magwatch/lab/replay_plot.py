"""A picture of a replay: the anomaly, the statistic against its threshold, alarms, and the
stretches that were not watched."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, LogFormatter
from numpy.typing import NDArray

from magwatch.lab.time_axis import TimeAxis, apart
from magwatch.messages import Alarm, Trace
from magwatch.report.words import duration, quantity
from magwatch_adapters.samples import Floats

_MOST_BINS = 4000
_MOST_RULES, _MOST_DECADES = 60, 3
_LETTER_WIDTH = 0.006
"""Of a label, as a share of the axis."""
_DWARFING = 30
"""A peak this many times the usual level would flatten the rest of a linear axis."""
_GAP_STEPS = 5
_ANOMALY, _STATISTIC, _THRESHOLD = "#1f5fa8", "#30343a", "#e08a00"
_ALARM, _UNWATCHED = "#d62728", "#dcdcdc"
_CUT: dict[str, Any] = {"facecolor": "white", "edgecolor": "#b0b0b0", "hatch": "///", "lw": 0.6}


class Envelope:
    """The least and greatest of each series in bins of time, which widen to stay few.

    A peak one row wide survives however long the recording is.
    """

    def __init__(self, series: int) -> None:
        self.time = np.empty(0)
        self.low, self.high = np.empty((0, series)), np.empty((0, series))
        self.bin_s = 2.0**-12

    def add(self, time: Floats, values: Floats) -> None:
        time = np.concatenate([self.time, time])
        order = np.argsort(time, kind="stable")
        time = time[order]
        while len(starts := _run_starts(time // self.bin_s)) > _MOST_BINS:
            self.bin_s *= 2
        self.time = time[starts]
        self.low = np.fmin.reduceat(np.vstack([self.low, values])[order], starts)
        self.high = np.fmax.reduceat(np.vstack([self.high, values])[order], starts)


class ReplayPlot:
    """Gathers a detector's traces and final alarms in bounded memory, and draws them."""

    def __init__(self) -> None:
        self._channels: tuple[str, ...] = ()
        self._envelope: Envelope | None = None
        self._watched = np.empty((0, 2))
        self._last = np.array([np.nan, 0.0])  # the newest row's time, and whether it was watched
        self._step_s = np.inf
        self._alarms: list[tuple[float, float, float, float]] = []

    def add_trace(self, trace: Trace) -> None:
        if not len(trace.time):
            return
        if self._envelope is None:
            self._channels = trace.channels
            self._envelope = Envelope(len(trace.channels) + 2)
        series = np.column_stack([trace.anomaly, trace.statistic, trace.threshold])
        self._envelope.add(trace.time, series)
        self._add_watched(trace.time, np.isfinite(trace.statistic))

    def add_alarm(self, alarm: Alarm) -> None:
        if alarm.verdict == "rejected":
            return
        times = alarm.cpa_time.timestamp(), alarm.raised_time.timestamp()
        self._alarms.append((*times, alarm.statistic, alarm.range_m or np.nan))
        if len(self._alarms) > 2 * _MOST_BINS:
            self._alarms = sorted(self._alarms, key=lambda each: each[2])[-_MOST_BINS:]

    def unwatched(self, start_s: float, end_s: float) -> Floats:
        """The start and end of each stretch with no statistic, shape (n, 2)."""
        stretches = np.r_[start_s, self._watched.ravel(), end_s].reshape(-1, 2)
        return np.asarray(stretches[stretches[:, 1] > stretches[:, 0]])

    def draw(self, title: str, unit: str, start_s: float, end_s: float) -> Figure:
        """The figure of a recording that runs between the two Unix times."""
        channels = self._channels or ("anomaly",)
        heights = [max(3.5 / len(channels), 1.2)] * len(channels) + [2.5]
        figure = Figure(figsize=(13, sum(heights) + 0.8), dpi=120, layout="constrained")
        *strips, lower = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        figure.suptitle(title, x=0.01, ha="left", fontsize=11, parse_math=False)
        for strip, channel in zip(strips, channels, strict=True):
            strip.set_ylabel(f"{channel} ({unit})")
        lower.set(ylabel="Statistic", yscale="log")
        lower.yaxis.set_major_formatter("{x:g}")
        lower.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
        end_s = max(end_s, start_s + 1)
        axis = TimeAxis(start_s, end_s, self._gaps(start_s, end_s))
        lower.set(xlabel="Time (UTC)", xlim=(0, 1))
        lower.set_xticks(*axis.ticks())
        unwatched = axis(self.unwatched(start_s, end_s))
        for axes in (*strips, lower):
            axes.grid(alpha=0.25)
            _shade(axes, unwatched, facecolor=_UNWATCHED, zorder=0)
            _shade(axes, axis(axis.cuts), **_CUT)
        _label_cuts(lower, axis)
        self._draw_series(strips, lower, axis, unwatched)
        self._draw_alarms(strips, lower, axis)
        marks = [
            Line2D([], [], color=_ANOMALY, label="anomaly"),
            Line2D([], [], color=_STATISTIC, label="statistic"),
            Line2D([], [], color=_THRESHOLD, label="threshold"),
            Line2D([], [], color=_ALARM, marker="v", ls="", label="alarm"),
            Patch(color=_UNWATCHED, label="not watched"),
            *([Patch(label="not watched, and cut out", **_CUT)] if len(axis.cuts) else []),
        ]
        figure.legend(handles=marks, loc="outside lower center", ncols=len(marks), frameon=False)
        return figure

    def save(self, path: Path, title: str, unit: str, start_s: float, end_s: float) -> None:
        """Writes SVG or PDF if the name says so, otherwise PNG."""
        kind = path.suffix[1:].lower()
        figure = self.draw(title, unit, start_s, end_s)
        figure.savefig(path, format=kind if kind in ("svg", "pdf") else "png")

    def _add_watched(self, time: Floats, watched: NDArray[np.bool_]) -> None:
        time, watched = np.r_[self._last[0], time], np.r_[bool(self._last[1]), watched]
        self._last = np.array([time[-1], watched[-1]])
        steps = np.diff(time)
        if len(steps) > _GAP_STEPS:
            self._step_s = float(np.nanmedian(steps))
        linked = watched[:-1] & watched[1:] & (steps > 0) & (steps < _GAP_STEPS * self._step_s)
        edges = np.flatnonzero(np.diff(np.r_[False, linked, False]))
        runs = np.vstack([self._watched, time[edges].reshape(-1, 2)])
        if len(runs):
            runs = runs[np.argsort(runs[:, 0])]
            breaks = runs[1:, 0] - np.maximum.accumulate(runs[:-1, 1])
            # Past the limit the shortest breaks go, which are far too thin to be drawn.
            shortest = np.sort(breaks)[-_MOST_BINS] if len(breaks) > _MOST_BINS else 0.0
            starts = np.flatnonzero(np.r_[True, breaks > max(shortest, 0.0)])
            ends = np.maximum.reduceat(runs[:, 1], starts)
            self._watched = np.column_stack([runs[starts, 0], ends])

    def _gaps(self, start_s: float, end_s: float) -> Floats:
        """The start and end of each stretch with no trace, shape (n, 2)."""
        if self._envelope is None or len(self._envelope.time) < 2:
            return np.empty((0, 2))
        time, bin_s = self._envelope.time, self._envelope.bin_s
        gaps = np.column_stack([np.r_[start_s, time + bin_s], np.r_[time, end_s]])
        gaps = gaps.clip(start_s, end_s)
        return np.asarray(gaps[gaps[:, 1] - gaps[:, 0] > _GAP_STEPS * np.median(np.diff(time))])

    def _draw_series(
        self, strips: list[Axes], lower: Axes, axis: TimeAxis, unwatched: Floats
    ) -> None:
        if self._envelope is None or not len(self._watched):
            lower.text(0.5, 0.5, "Nothing was watched", transform=lower.transAxes, ha="center")
        if self._envelope is None:
            return
        # A row of NaN keeps the lines from bridging a gap.
        time = axis(self._envelope.time)
        cuts = np.searchsorted(time, unwatched.mean(axis=1))
        time = np.insert(time, cuts, np.nan)
        low = np.insert(self._envelope.low, cuts, np.nan, axis=0)
        high = np.insert(self._envelope.high, cuts, np.nan, axis=0)
        for strip, least, most in zip(strips, low.T, high.T, strict=False):
            strip.fill_between(time, least, most, color=_ANOMALY, lw=0.6)
            _keep_weak_anomalies_visible(strip, np.fmax(-least, most))
        if len(self._watched):
            floor = np.nanmin(low[:, -1]) / 20
            lower.plot(time, high[:, -2].clip(floor), color=_STATISTIC, lw=0.6, label="statistic")
            lower.plot(time, high[:, -1], color=_THRESHOLD, lw=1.2, label="threshold")
            lower.set_ylim(bottom=floor)

    def _draw_alarms(self, strips: list[Axes], lower: Axes, axis: TimeAxis) -> None:
        cpa_s, raised_s, statistic, range_m = np.reshape(self._alarms, (-1, 4)).T
        places = axis(cpa_s)
        for strip in strips if len(places) <= _MOST_RULES else ():
            across = strip.get_xaxis_transform()
            strip.vlines(places, 0, 1, transform=across, color=_ALARM, lw=0.6, alpha=0.3)
        upper, on_top = strips[0], strips[0].get_xaxis_transform()
        upper.plot(places, np.full(len(places), 0.97), "v", transform=on_top, color=_ALARM, ms=6)
        lower.plot(axis(raised_s), statistic, "v", color=_ALARM, ms=5)
        labels = [quantity(distance, "m") for distance in range_m]
        widths = _LETTER_WIDTH * np.array([len(label) + 1 for label in labels])
        strongest_first = [i for i in np.argsort(-statistic) if np.isfinite(range_m[i])]
        for i in apart(places, widths, strongest_first):
            upper.text(
                places[i], 1.01, labels[i], transform=on_top, ha="center", color=_ALARM, size=8
            )


def _shade(axes: Axes, spans: Floats, **style: Any) -> None:
    bars = [(start, end - start) for start, end in spans]
    axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), **style)


def _label_cuts(axes: Axes, axis: TimeAxis) -> None:
    places, lengths_s = axis(axis.cuts).mean(axis=1), axis.cuts[:, 1] - axis.cuts[:, 0]
    labels = [duration(length_s) for length_s in lengths_s]
    widths = _LETTER_WIDTH * np.array([len(label) + 1 for label in labels])
    for i in apart(places, widths, np.argsort(-lengths_s)):
        axes.text(
            places[i], 1.01, labels[i], transform=axes.get_xaxis_transform(), ha="center", size=8
        )


def _keep_weak_anomalies_visible(strip: Axes, magnitudes: Floats) -> None:
    """Makes the axis logarithmic beyond the usual level, if a peak dwarfs that."""
    magnitudes = magnitudes[magnitudes > 0]
    if not len(magnitudes) or magnitudes.max() < _DWARFING * np.median(magnitudes):
        return
    linear = 10 ** np.ceil(np.log10(3 * np.median(magnitudes)))
    strip.set_yscale("symlog", linthresh=linear)
    decades = int(np.log10(magnitudes.max() / linear))
    ticks = linear * 10.0 ** np.arange(decades, -1, -(1 + decades // _MOST_DECADES))
    strip.yaxis.set_major_locator(FixedLocator([*-ticks, 0, *ticks[::-1]]))
    strip.yaxis.set_major_formatter("{x:g}")
    strip.set_ylabel(f"{strip.get_ylabel()}\nlog beyond ±{linear:g}")
    strip.autoscale(axis="y")


def _run_starts(values: Floats) -> NDArray[np.intp]:
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]])

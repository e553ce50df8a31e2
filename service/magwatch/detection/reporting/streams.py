"""The trace for displays and the track for surveys."""

import numpy as np

from magwatch.conditioning.rows import MISSING, STOPPED, TURNING, Rows, flagged, hold
from magwatch.detection.bank.templates import running_sums
from magwatch.detection.line import Line
from magwatch.detection.reporting.alarms import channel_names
from magwatch.detection.search import Search
from magwatch.messages import Trace, Track
from magwatch_adapters.samples import Floats


def tabulated(line: Line, start: int, windows: np.ndarray, before: Floats | None) -> Floats:
    """Statistic and threshold at each end after ``start``, shape (ends, 2, templates).

    A template that is not due keeps its last values, which may be those ``before``.
    """
    bank = line.bank
    ends = bank.templates[0].ends(start, line.residual.stop)
    table = np.full((len(ends), 2, len(bank.templates)), np.nan)
    statistics, rows = windows["statistic"], np.searchsorted(ends, windows["end"])
    table[rows, 0, windows["index"]] = statistics
    table[rows, 1, windows["index"]] = windows["threshold"]
    if before is None or before.shape != table.shape[1:]:
        before = np.repeat([[0.0], [np.inf]], len(bank.templates), axis=1)
    return hold(table.reshape(len(ends), before.size), before.ravel()).reshape(table.shape)


def trace(line: Line, start: int, table: Floats) -> Trace:
    """Of the windows that end after ``start``, as ``tabulated``."""
    residual, longest = line.residual, line.plan.pace.longest
    ends = line.bank.templates[0].ends(start, residual.stop)
    first = max(int(ends[0]) - 17 * longest, 0)
    values = residual.own(first) - residual.own(first)[0]
    # A line through two means that end before any pass that is still to be subtracted. Early in a
    # line they reach back less far, and the line is level.
    reach = np.minimum(ends / 17, longest)
    edges = (ends - first - reach * np.array([[17], [11], [5]])).astype(int).clip(0) + np.array(
        [[0], [0], [1]]
    )
    sums = running_sums(values)[edges]
    older, newer = np.diff(sums, axis=0) / np.diff(edges, axis=0).clip(1)[..., None]
    trend = (
        newer + (newer - older) * 4 / 3 * np.interp(reach / longest, [0.1, 0.3], [0, 1])[:, None]
    )
    passes = sum(each.signal(start, residual.stop) for each in residual.passes)
    anomaly = (values[start - first :] + passes)[ends - 1 - start] - trend
    blank = np.where(residual.measured[start:][ends - 1 - start], 1.0, np.nan)[:, None]
    bank, lowest = table[:, 0] / table[:, 1] * blank, table[:, 1].min(axis=1) * blank[:, 0]
    return Trace(
        time=residual.rows[start:]["time"][ends - 1 - start],
        anomaly=anomaly * blank,
        channels=channel_names(line.plan.channels),
        statistic=bank.max(axis=1) * lowest,
        threshold=lowest,
        bank=bank,
        range_m=np.array([template.range_m for template in line.bank.templates]),
        delay_s=line.bank.halves.astype(float) * line.plan.pace.interval_s,
    )


def blank_trace(line: Line, rows: Rows) -> Trace:
    """Of rows that were not searched."""
    names, time = channel_names(line.plan.channels), rows["time"][:: line.bank.hop].copy()
    ranges = np.array([template.range_m for template in line.bank.templates])
    anomaly, bank = (np.full((len(time), len(each)), np.nan) for each in (names, ranges))
    return Trace(time, anomaly, names, bank[:, 0], bank[:, 0], bank, ranges, 0 * ranges)


def track(search: Search, rows: Rows, line: Line | None, weakest_nt: Floats | None) -> Track:
    """Of rows on a ``line``; without ``weakest_nt``, of rows that were not searched."""
    channels, settings = search.channels, search.channels.settings
    total = channels.names[-1] in ("f", "mean") and not search.state.squared
    field = (
        rows["values"][:, len(channels.names) - 1]
        if total
        else np.linalg.norm(rows["vector"], axis=1)
    )
    reasons = [flagged(rows, flag) for flag in (STOPPED, TURNING, MISSING)]
    ranges = np.array([each.range_m for each in line.bank.templates] if line else settings.range_m)
    unwatched = np.select(reasons, ["stop", "turn", "gap"], "warm-up" * (weakest_nt is None))
    weakest_nt = np.full((len(rows), len(ranges)), np.nan) if weakest_nt is None else weakest_nt
    return Track(
        sensor=settings.id,
        time=rows["time"].copy(),
        lat=rows["lat"].copy(),
        lon=rows["lon"].copy(),
        course=rows["course"].copy(),
        speed_mps=rows["speed"].copy(),
        height_m=np.where(np.isnan(rows["agl"]), settings.height_m or np.nan, rows["agl"]),
        field_nt=np.where(reasons[2] | (not total and not field.any()), np.nan, field),
        unwatched=unwatched,
        noise_nt=float(line.residual.whitener.sigma[-1]) if line and search.searching else np.nan,
        range_m=ranges,
        weakest_nt=np.where((unwatched == "")[:, None], weakest_nt, np.nan),
    )

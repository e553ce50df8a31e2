"""False alarms and detections over the recordings of several stations, singly and pooled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from magwatch.lab.evaluation.recorded import Trial
from magwatch.lab.evaluation.report import Report, Row
from magwatch.lab.evaluation.scoring import rate_row


@dataclass(frozen=True)
class Counts:
    """A recording at one rate: its alarms as it is, and the dipoles found once they are added."""

    name: str
    per_hour: float
    hours: float
    alarms: int
    rejected: int
    passes: int
    found: int


def counts(name: str, trial: Trial, rates: Sequence[float], peak_nt: float) -> list[Counts]:
    """Watches the recording twice at each rate."""
    runs = []
    for per_hour in dict.fromkeys(rates):
        asked = replace(trial, per_hour=per_hour)
        added, clean = asked.run(peak_nt), asked.run(None)
        false = clean.status.hours_watched, len(clean.alarms), clean.rejected
        runs.append(Counts(name, per_hour, *false, len(added.passes), len(added.found)))
    return runs


def pooled(runs: Sequence[Counts], peak_nt: float) -> Report:
    """For each rate, a row for each recording and one for all together."""
    rows: list[Row] = []
    for per_hour in dict.fromkeys(run.per_hour for run in runs):
        alike = [run for run in runs if run.per_hour == per_hour]
        rows += [*(_row(run.name, [run]) for run in alike), _row("pooled", alike)]
    title = f"False alarms as a ratio to the rate asked for, and Pd for {peak_nt:g} nT dipoles"
    return Report(title=title, rows=rows)


def _row(name: str, runs: Sequence[Counts]) -> Row:
    hours, alarms = sum(run.hours for run in runs), sum(run.alarms for run in runs)
    passes, found = sum(run.passes for run in runs), sum(run.found for run in runs)
    ratio = rate_row(alarms, hours * runs[0].per_hour)
    return {
        "recording": name,
        "asked": runs[0].per_hour,
        "hours_watched": hours,
        "alarms": alarms,
        "ratio": ratio["per_hour"],
        "low_95": ratio["low_95"],
        "high_95": ratio["high_95"],
        "rejected": sum(run.rejected for run in runs),
        "passes": passes,
        "found": found,
        "pd": found / passes,
    }

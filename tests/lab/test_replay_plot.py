import numpy as np
import pytest

from magwatch.lab.replay_plot import Envelope, ReplayPlot
from magwatch.messages import Trace


def trace(time, statistic):
    rows = len(time)
    return Trace(
        time=time,
        anomaly=np.sin(time)[:, None],
        channels=("f",),
        statistic=statistic,
        threshold=np.where(np.isnan(statistic), np.nan, 25.0),
        bank=np.zeros((rows, 1)),
        range_m=np.array([100.0]),
        delay_s=np.array([1.0]),
    )


def test_the_envelope_stays_small_and_keeps_a_peak_one_row_wide():
    envelope = Envelope(1)
    for start in range(0, 1_000_000, 20_000):
        time = np.arange(start, start + 20_000, dtype=float)
        envelope.add(time, np.where(time == 123_457, 9.0, 0.0)[:, None])
    assert 2000 <= len(envelope.time) <= 4000
    assert envelope.high.max() == 9
    assert envelope.time[envelope.high.argmax()] == pytest.approx(123_457, abs=500)


@pytest.mark.parametrize("rows", [7, 64, 1000])
def test_warm_up_blind_spells_and_gaps_are_unwatched_for_any_block_size(rows):
    time = np.r_[0:300, 500:600].astype(float)
    statistic = np.where((time < 50) | ((time > 100) & (time < 120)), np.nan, 3.0)
    plot = ReplayPlot()
    for start in range(0, len(time), rows):
        plot.add_trace(trace(time[start : start + rows], statistic[start : start + rows]))
    assert plot.unwatched(0, 599).tolist() == [[0, 50], [100, 120], [299, 500]]


def test_the_figure_shows_the_trace_the_statistic_and_the_threshold():
    plot = ReplayPlot()
    plot.add_trace(trace(np.arange(100.0), np.linspace(2, 60, 100)))
    strip, lower = plot.draw("t", "nT", 0, 99).axes
    peaks = {line.get_label(): max(line.get_ydata(), default=0) for line in lower.lines}
    assert (strip.get_ylabel(), strip.dataLim.ymin) == ("f (nT)", pytest.approx(-1, 0.01))
    assert (peaks["statistic"], peaks["threshold"]) == (60, 25)


def test_a_replay_that_watched_nothing_is_drawn_and_its_title_stays_text(tmp_path):
    ReplayPlot().save(tmp_path / "plot.svg", r"$\broken{$.csv", "nT", 0, 0)
    picture = (tmp_path / "plot.svg").read_text()
    assert "Nothing was watched" in picture
    assert r"$\broken{$.csv" in picture

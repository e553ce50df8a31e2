from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from magwatch.lab.replay_plot import Envelope, ReplayPlot
from magwatch.messages import Trace
from tests.support.displays import START_S, make_alarm, make_trace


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


def drawn(plot, end_s):
    figure = plot.draw("t", "nT", START_S, START_S + end_s)
    figure.draw_without_rendering()
    return figure.axes


def overprinted(texts):
    return [
        (one.get_text(), other.get_text())
        for one, other in combinations(texts, 2)
        if one.get_window_extent().overlaps(other.get_window_extent())
    ]


@pytest.mark.parametrize(("pieces", "every_s", "cut"), [(2, 259_300, "3 days"), (60, 400, "5 min")])
def test_gaps_are_cut_out_and_labelled_with_their_length(pieces, every_s, cut):
    plot = ReplayPlot()
    for piece in range(pieces):
        plot.add_trace(make_trace(10 * every_s * piece, 1000))

    _, lower = drawn(plot, (pieces - 1) * every_s + 100)

    assert np.nansum(np.diff(lower.lines[0].get_xdata())) > 0.8
    assert {text.get_text().replace("\xa0", " ") for text in lower.texts} == {cut}
    assert not overprinted(lower.texts) + overprinted(lower.get_xticklabels())


def test_a_wreck_leaves_a_weak_anomaly_a_tenth_of_the_height():
    plot, quiet = ReplayPlot(), make_trace(0, 5000)
    anomaly = quiet.anomaly.copy()
    anomaly[1000], anomaly[3000] = 3, 5000
    plot.add_trace(replace(quiet, anomaly=anomaly))

    strip, _ = drawn(plot, 500)

    zero, weak, wreck = strip.transData.transform([(0, 0), (0, 3), (0, 5000)])[:, 1]
    assert weak - zero > strip.bbox.height / 10
    assert wreck <= strip.bbox.y1
    assert not overprinted(strip.get_yticklabels())


def test_of_crowded_alarms_the_strongest_is_labelled_and_a_rejected_one_is_left_out():
    plot = ReplayPlot()
    plot.add_trace(make_trace(0, 20_000))
    for number in range(100):
        plot.add_alarm(make_alarm(number, range_m=100 + number, statistic=999 - abs(number - 42)))
    plot.add_alarm(make_alarm(150, range_m=777, verdict="rejected"))

    strip, _ = drawn(plot, 2000)

    labels = [text.get_text().split()[0] for text in strip.texts]
    assert "142" in labels
    assert "777" not in labels
    assert len(strip.lines[0].get_xdata()) == 100
    assert not overprinted(strip.texts)

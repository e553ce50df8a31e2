from itertools import count

import numpy as np
import pytest

from magwatch.runtime.console.strip_chart import MAX_COLUMNS, StripChart
from tests.support.displays import RANGE_M, START_S, make_trace

FIRST_S, LAST_S, STATISTIC, THRESHOLD, LOW, HIGH, BANK = range(7)


@pytest.fixture
def next_revision():
    return count(1).__next__


@pytest.fixture
def chart(next_revision):
    return StripChart(next_revision)


def columns_since(chart, revision=0):
    return [column for stretch in chart.since(revision) for column in stretch["columns"]]


def test_thinning_keeps_a_peak_of_one_row_with_its_own_threshold(chart):
    trace = make_trace(0, 1000)
    trace.anomaly[501:503, 0] = 7.5, -1.2346
    trace.statistic[501:503] = 80, 90
    trace.threshold[501:503] = 20, 45
    trace.bank[501, 3] = 4
    chart.add(trace)

    columns = columns_since(chart)

    assert len(columns) == 200
    [peak] = [column for column in columns if column[STATISTIC] > 30]
    assert peak[[STATISTIC, THRESHOLD, LOW, HIGH, BANK + 3]].tolist() == [80, 20, -1.235, 7.5, 4]
    assert peak[FIRST_S] <= trace.time[501] <= peak[LAST_S]


def test_column_is_unwatched_only_if_all_of_its_rows_are(chart):
    trace = make_trace(0, 100)
    for cells in (trace.statistic, trace.threshold, trace.bank):
        cells[:12] = np.nan
    chart.add(trace)

    unwatched = [np.isnan(column[STATISTIC]) for column in columns_since(chart)]

    assert unwatched[:4] == [True, True, False, False]


@pytest.mark.parametrize("rows_per_trace", [1, 7, 5000, 40_000])
def test_long_stream_keeps_a_bounded_and_unbroken_recent_past(chart, rows_per_trace):
    rows = 12_000 // rows_per_trace * rows_per_trace or rows_per_trace
    for first in range(0, rows, rows_per_trace):
        chart.add(make_trace(first, rows_per_trace))

    columns = np.array(columns_since(chart))

    assert MAX_COLUMNS <= len(columns) <= 2 * MAX_COLUMNS
    assert columns[-1, LAST_S] == pytest.approx(START_S + rows / 10, abs=0.65)
    np.testing.assert_allclose(columns[1:, FIRST_S] - columns[:-1, LAST_S], 0.1, atol=1e-3)


def test_polling_gives_each_column_once_and_the_same_as_a_late_look(chart, next_revision):
    polled, revision = [], 0
    for first in range(0, 900, 3):
        chart.add(make_trace(first, 3))
        polled += columns_since(chart, revision)
        revision = next_revision()

    assert len(polled) == 179
    np.testing.assert_array_equal(polled, columns_since(chart))


def test_ranges_start_a_new_stretch_when_they_change_but_not_when_they_waver(chart):
    for step, range_m in enumerate([np.empty(0), RANGE_M, RANGE_M * 1.01, RANGE_M * 1.3]):
        chart.add(make_trace(50 * step, 50, range_m))

    assert [stretch["range_m"][:1].tolist() for stretch in chart.since(0)] == [[], [150], [195]]


def test_trace_may_be_overwritten_after_it_was_added(chart):
    trace = make_trace(0, 20)
    chart.add(trace)
    trace.anomaly[:] = 99

    assert max(column[HIGH] for column in columns_since(chart)) < 1

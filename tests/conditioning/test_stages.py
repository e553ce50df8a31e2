import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import freqz

from magwatch.conditioning.repair.gaps import Gaps
from magwatch.conditioning.repair.glitches import Glitches
from magwatch.conditioning.ring import Ring
from magwatch.conditioning.rows import BREAK, MENDED, MISSING, flagged, join, row_type
from magwatch.conditioning.tally import Tally
from magwatch.conditioning.timing.decimation import Decimator, low_pass
from magwatch.conditioning.timing.pace import Pace
from magwatch.settings import DetectorSettings


def rows_of(values):
    rows = np.zeros(len(values), row_type(1))
    rows["values"][:, 0] = values
    rows["time"] = rows["known"] = np.arange(len(values))
    return rows


@given(st.lists(st.integers(0, 7), max_size=60))
def test_a_ring_keeps_the_newest_entries_under_their_own_numbers(lengths):
    ring = Ring(np.arange(-10, 0), keep=10, longest_append=7)
    for length in lengths:
        ring.append(np.arange(ring.stop, ring.stop + length))
        assert ring[ring.stop - 10 :].tolist() == list(range(ring.stop - 10, ring.stop))
    with pytest.raises(IndexError):
        ring[ring.stop - 100 :]


@pytest.mark.parametrize("factor", [2, 7, 100])
def test_decimation_leaves_the_shortest_dipole_as_it_is(factor):
    def dipole(rows):
        u = (rows - 200.3 * factor) / (16 * factor)
        return (1 + 3 * u - 2 * u**2) / (1 + u**2) ** 2.5

    kept = Decimator(factor)(rows_of(dipole(np.arange(400 * factor))))
    np.testing.assert_allclose(kept["values"][:, 0], dipole(kept["time"]), atol=2e-4)


def test_decimation_keeps_white_noise_white_and_hum_out():
    taps = low_pass(100)
    assert abs(taps[100:] @ taps[:-100]) < 0.03 * (taps @ taps)
    aliasing = (np.arange(1, 50)[:, None] + np.linspace(-0.05, 0.05, 11)).ravel()
    assert np.abs(freqz(taps, worN=aliasing, fs=100)[1]).max() < 10 ** (-90 / 20)


def test_a_short_hole_is_bridged_and_a_long_one_is_held_cut_and_levelled():
    nan = np.nan
    rows = Gaps(1, short=2, bridge=4)(rows_of([0, nan, nan, 3, *[nan] * 9, 50, 51]))
    assert rows["values"][:, 0].tolist() == [0, 1, 2, 3, 3, 3, 3, 3, 3, 4]
    assert np.flatnonzero(flagged(rows, MENDED)).tolist() == [1, 2]
    assert np.flatnonzero(flagged(rows, MISSING)).tolist() == [4, 5, 6, 7]
    assert np.flatnonzero(flagged(rows, BREAK)).tolist() == [8]


@given(st.lists(st.floats(-9, 9) | st.just(np.nan), max_size=40), st.sets(st.integers(1, 40)))
def test_gaps_are_filled_alike_however_the_rows_are_cut(values, cuts):
    rows = rows_of([1.0, *values, 2.0])
    whole, gaps = Gaps(1, 2, 5)(rows), Gaps(1, 2, 5)
    parts = join(*[gaps(part) for part in np.split(rows, sorted(cuts)) if len(part)])
    for name in ("values", "flags", "time", "known"):
        np.testing.assert_array_equal(parts[name], whole[name])


@pytest.mark.parametrize(("far_m", "shortest", "longest"), [(100, 16, 1600), (1000, 4, 4000)])
def test_only_a_very_wide_bank_is_decimated_further(far_m, shortest, longest):
    pace = Pace.of(DetectorSettings(range_m=(1, far_m)), 0.001, (0.3, 0.3))
    assert (pace.shortest, pace.longest) == pytest.approx((shortest, longest), rel=0.01)


def test_the_steps_of_a_resting_converter_stay_and_a_far_larger_one_is_levelled():
    stairs = np.arange(2000.0) // 150
    rows = Glitches(Tally())(rows_of(stairs + 50 * (np.arange(2000) >= 1580)))
    assert np.flatnonzero(flagged(rows, BREAK)).tolist() == [1580]
    assert rows["values"][:, 0] == pytest.approx(stairs, abs=1e-6)


def spiked(at):
    values = np.random.default_rng(0).standard_normal(200)
    values[sorted(at)] += 100
    return rows_of(values)


def test_only_a_suspect_holds_rows_back():
    rows, glitches = spiked([150]), Glitches(Tally())
    passed = [len(glitches(row)) for row in np.split(rows, len(rows))]
    assert passed == [1] * 150 + [0] * 6 + [7] + [1] * 43


@given(st.sets(st.integers(140, 180), max_size=4), st.sets(st.integers(1, 199)))
def test_a_row_is_known_with_the_sample_that_lets_it_pass_however_the_rows_are_cut(spikes, cuts):
    rows, singly, in_parts = spiked(spikes), Glitches(Tally()), Glitches(Tally())
    passed = [singly(row) for row in np.split(rows, len(rows))]
    assert all((part["known"] == index).all() for index, part in enumerate(passed))
    parts = join(*map(in_parts, np.split(rows, sorted(cuts))))
    for name in ("values", "flags", "known"):
        np.testing.assert_array_equal(parts[name], join(*passed)[name])

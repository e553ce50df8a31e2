from itertools import islice

import magpylib
import numpy as np
import pytest
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from magwatch.lab.simulation import (
    Aircraft,
    Earth,
    Fluxgate,
    Glitch,
    Injector,
    Navigation,
    Noise,
    Passes,
    Scene,
    Sensor,
    SpeedChange,
    Target,
    Track,
    Turn,
    random_glitches,
)
from magwatch.physics.frames import metres_per_degree
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import TRIAXIAL, Samples

ARRAY = Sensor(kind="tensor", positions_m=[(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)])
SENSORS = {
    "scalar": Sensor(),
    "triaxial": Sensor(kind="triaxial"),
    "two axes": Sensor(kind="triaxial", axes=[(1, 0, 0), (0, 0.6, 0.8)]),
    "gradiometer": Sensor(kind="gradiometer"),
    "tensor": Sensor(kind="tensor"),
    "array": ARRAY,
}
QUIET = {"noise": Noise(sigma=0), "earth": Earth(drift_nt=0)}


def table(samples, names):
    return np.column_stack([samples.columns[name] for name in names])


def signal_of(scene):
    without = scene.model_copy(update={"targets": ()})
    return table(scene.samples(), scene.sensor.channels) - table(
        without.samples(), scene.sensor.channels
    )


def local_m(lat, lon, origin):
    north, east = metres_per_degree(origin.lat)
    return np.column_stack([(lat - origin.lat) * north, (lon - origin.lon) * east, 0 * lat])


def test_array_reads_magpylibs_field_where_navigation_and_truth_say_it_is():
    track = Track(speed_mps=5, course_deg=30, sway_deg=(9, 4, 4), turns=[Turn(at_s=20, by_deg=40)])
    target = Target(cpa_s=30, range_m=20, angle_deg=35, moment_am2=500)
    scene = Scene(
        duration_s=60, sensor=ARRAY, track=track, targets=[target], navigation=Navigation()
    )
    samples, (truth,) = scene.samples(), scene.truth()
    attitude = Rotation.from_euler("ZYX", table(samples, ["yaw", "pitch", "roll"]), degrees=True)
    head = local_m(samples.columns["lat"], samples.columns["lon"], truth.target_position)
    head += attitude.apply(ARRAY.positions_m[2])
    dipole = magpylib.misc.Dipole(moment=truth.moment_ned_am2, position=(0, 0, truth.below_m))
    expected = attitude.inv().apply(1e9 * dipole.getB(head))
    assert truth.across_track_m == pytest.approx(20 * np.sin(np.radians(35)))
    np.testing.assert_allclose(signal_of(scene)[:, 6:9], expected, atol=1e-3 * truth.peak_nt)


def test_gradiometer_reads_the_exact_total_field_at_each_head():
    scene = Scene(
        duration_s=20,
        sensor=Sensor(kind="gradiometer", baseline_m=(0, 0, 1)),
        track=Track(speed_mps=1),
        earth=Earth(total_nt=50_000, inclination_deg=90, drift_nt=0),
        targets=[Target(cpa_s=10, range_m=1.5, angle_deg=0, direction=(1, 0, 0), moment_am2=50)],
    )
    expected = np.hypot(50_000, 100 * 50 / np.array([2.0, 1.0]) ** 3) - 50_000
    np.testing.assert_allclose(signal_of(scene)[100], expected)


def test_tensor_components_agree_with_differences_across_an_array():
    target = Target(cpa_s=30, range_m=500, moment_am2=1e6)
    scene = Scene(duration_s=60, sensor=ARRAY, track=Track(sway_deg=(9, 4, 4)), targets=[target])
    fields = signal_of(scene).reshape(-1, 4, 3)
    differences = (fields[:, 1:] - fields[:, :1])[:, [0, 0, 0, 1, 1], [0, 1, 2, 1, 2]]
    tensor = signal_of(scene.model_copy(update={"sensor": SENSORS["tensor"]}))
    np.testing.assert_allclose(tensor, differences, atol=0.02 * np.abs(tensor).max())


@pytest.mark.parametrize("platform", ["moving", "fixed"])
@pytest.mark.parametrize("sensor", SENSORS.values(), ids=SENSORS)
def test_target_sized_by_energy_has_that_energy_in_unequal_noise(sensor, platform):
    sigma = np.linspace(0.05, 0.2, len(sensor.channels))
    scene = Scene(
        duration_s=200,
        sensor=sensor,
        track=Track(platform=platform),
        noise=Noise(sigma=sigma.tolist()),
        targets=[Target(cpa_s=100, range_m=400, energy_db=18)],
    )
    assert 10 * np.log10(np.sum((signal_of(scene) / sigma) ** 2)) == pytest.approx(18, abs=0.02)


@pytest.mark.parametrize("kind", ["scalar", "triaxial"])
def test_target_sized_by_peak_has_that_peak(kind):
    scene = Scene(
        duration_s=99, sensor=SENSORS[kind], targets=[Target(cpa_s=50, range_m=300, peak_nt=2)]
    )
    assert np.linalg.norm(signal_of(scene), axis=1).max() == pytest.approx(2, rel=0.005)


def test_strong_target_fades_out_without_a_step():
    scene = Scene(duration_s=300, targets=[Target(cpa_s=0, range_m=200, peak_nt=1000)])
    tail = signal_of(scene)[500:, 0]
    assert tail[-1] == 0
    assert np.abs(np.diff(tail, n=2)).max() < 1e-4


def test_samples_do_not_depend_on_the_size_of_blocks():
    scene = Scene(
        duration_s=40,
        sensor=Sensor(fluxgate=Fluxgate()),
        track=Track(sway_deg=(3, 2, 1), turns=[Turn(at_s=5, by_deg=30)]),
        earth=Earth(wmm=True, activity_nt=1),
        noise=Noise(ar=(1.2, -0.3), hum=0.5, hum_hz=3),
        aircraft=Aircraft.random(),
        navigation=Navigation(attitude_error_deg=0.1, attitude_error_s=2),
        targets=Passes(first_s=5, every_s=10, range_m=(20, 50), peak_nt=3),
        glitches=random_glitches(4, 0, 40),
        reference=True,
    )
    whole, cut = scene.samples(), Samples.concatenate(scene.blocks(17))
    for name, column in whole.columns.items():
        np.testing.assert_allclose(cut.columns[name], column, rtol=0, atol=1e-8)


def test_endless_scene_continues_the_finite_one():
    passes = Passes(first_s=20, every_s=50, range_m=(100, 200), peak_nt=1)
    finite, endless = (Scene(duration_s=length, targets=passes) for length in (200, None))
    longer = Samples.concatenate(islice(endless.blocks(1000), 3))
    np.testing.assert_allclose(
        longer.columns["f"][:2000], finite.samples().columns["f"], rtol=1e-14
    )
    assert endless.truth(until_s=300)[:4] == finite.truth()
    with pytest.raises(ValueError, match="without end"):
        endless.samples()


def test_noise_has_the_levels_correlation_and_colour_asked_for():
    noise = Noise(sigma=(0.1, 0.2, 0.4), ar=(0.7,), correlation=0.6)
    scene = Scene(duration_s=5000, sensor=SENSORS["triaxial"], noise=noise, earth=Earth(drift_nt=0))
    values = table(scene.samples(), TRIAXIAL)
    np.testing.assert_allclose(values.std(axis=0), noise.sigma, rtol=0.03)
    assert np.corrcoef(values.T)[0, 2] == pytest.approx(0.6, abs=0.02)
    assert np.corrcoef(values[1:, 1], values[:-1, 1])[0, 1] == pytest.approx(0.7, abs=0.02)


def test_coloured_noise_is_at_full_level_from_the_first_sample():
    scene = Scene(duration_s=0.2, sensor=SENSORS["tensor"], noise=Noise(sigma=1, ar=(1.7, -0.72)))
    runs = (scene.model_copy(update={"seed": seed}).samples() for seed in range(100))
    starts = np.hstack([table(run, scene.sensor.channels) for run in runs])
    np.testing.assert_allclose(starts.std(axis=1), 1, rtol=0.1)


def test_hum_lies_at_the_mains_frequency():
    scene = Scene(duration_s=1, sensor=Sensor(rate_hz=1000), noise=Noise(hum=5, hum_hz=60))
    spectrum = np.abs(np.fft.rfft(scene.samples().columns["f"])) / 500
    assert spectrum[60] == pytest.approx(5, rel=0.01)


def test_reference_shares_the_earths_activity_but_not_the_target():
    target = Target(cpa_s=100, range_m=300, peak_nt=5)
    scene = Scene(duration_s=200, earth=Earth(activity_nt=3), targets=[target], reference=True)
    samples = scene.samples()
    rest = samples.columns["f"] - samples.columns["ref_f"] - signal_of(scene)[:, 0]
    assert rest.std() == pytest.approx(0.1 * np.sqrt(2), rel=0.1)
    assert samples.columns["ref_f"].std() > 1


def test_positions_follow_speed_and_course_through_a_banked_turn():
    track = Track(
        turns=[Turn(at_s=10, by_deg=-120)], speed_changes=[SpeedChange(at_s=20, by_mps=-30)]
    )
    seconds = np.arange(0, 80, 0.01)
    north, east, _ = np.gradient(track.position(seconds), seconds, axis=0).T
    np.testing.assert_allclose(np.hypot(north, east), track.speed(seconds), atol=1e-3)
    np.testing.assert_allclose(np.arctan2(east, north), track.course(seconds), atol=1e-4)
    assert (track.speed(seconds)[-1], np.degrees(track.course(seconds))[-1]) == pytest.approx(
        (60, -30)
    )
    assert np.degrees(track.attitude(seconds, seed=0)[2500, 0]) < -30


def test_each_glitch_leaves_its_mark():
    glitches = [
        Glitch(kind="spike", at_s=1, size=7),
        Glitch(kind="fill", at_s=2, duration_s=0.2),
        Glitch(kind="step", at_s=3, size=-4),
        Glitch(kind="gap", at_s=4, duration_s=0.5),
    ]
    samples = Scene(duration_s=5, glitches=glitches, **QUIET).samples()
    expected = np.full(45, 47_000.0)
    expected[10], expected[20:22], expected[30:] = 47_007, 99_999, 46_996
    np.testing.assert_allclose(samples.columns["f"], expected)
    assert np.diff(samples.columns["time"])[39] == pytest.approx(0.6, abs=1e-5)


@pytest.mark.parametrize(
    ("scene", "cause"),
    [
        ({"noise": {"ar": [1.01]}}, "without bound"),
        ({"noise": {"sigma": [1, 2]}}, "one each for f"),
        ({"targets": [{"cpa_s": 1, "range_m": 1}]}, "exactly one"),
        ({"sensor": {"kind": "tensor", "fluxgate": {}}}, "for a scalar sensor"),
        ({"track": {"speed_changes": [{"at_s": 1, "by_mps": -90}]}}, "halt"),
    ],
)
def test_impossible_scene_is_refused_with_its_cause(scene, cause):
    with pytest.raises(ValidationError, match=cause):
        Scene.model_validate(scene)


def test_energy_without_noise_is_refused():
    with pytest.raises(InputError, match="noise level"):
        Scene(targets=[Target(cpa_s=1, range_m=9, energy_db=9)], **QUIET).truth()


@pytest.mark.parametrize("sensor", SENSORS.values(), ids=SENSORS)
def test_injecting_in_blocks_gives_what_simulating_does(sensor):
    scene = Scene(
        duration_s=100,
        sensor=sensor,
        track=Track(sway_deg=(5, 2, 2)),
        navigation=Navigation(),
        targets=[Target(cpa_s=50, range_m=300, peak_nt=2)],
        **QUIET,
    )
    injector = Injector(scene)
    added = Samples.concatenate(
        map(injector.add, scene.model_copy(update={"targets": ()}).blocks(300))
    )
    expected = table(scene.samples(), sensor.channels)
    np.testing.assert_allclose(table(added, sensor.channels), expected, rtol=0, atol=1e-6)
    assert [truth.cpa_time for truth in injector.truth()] == [scene.truth()[0].cpa_time]


def test_injecting_keeps_bad_records_and_lists_no_pass_in_a_break():
    time = 1.7e9 + np.r_[0:100, 5000:5100].astype(float)
    time[20], time[30] = np.nan, 4e9
    total = np.full(200, 50_000.0)
    total[50:53] = np.nan, 99_999, 0
    passes = Passes(first_s=50, every_s=100, range_m=(400, 500), peak_nt=1)
    injector = Injector(Scene(sensor=Sensor(rate_hz=1), targets=passes))
    added = injector.add(Samples({"time": time, "f": total}, {"short": 2}))
    np.testing.assert_array_equal(added.columns["f"][50:53], total[50:53])
    assert added.rejected == {"short": 2}
    assert [truth.cpa_s // 100 for truth in injector.truth()] == [0, 50]

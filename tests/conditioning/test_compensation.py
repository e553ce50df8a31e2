import numpy as np
import pytest
from pydantic import ValidationError

from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.lab.simulation import Aircraft, Noise, Scene, Sensor, Track
from magwatch_adapters.samples import TRIAXIAL

AIRCRAFT = Aircraft.random(3, scale=0.2)
MODEL = Compensation(**AIRCRAFT.model_dump())
FLIGHT = Scene(
    duration_s=60,
    sensor=Sensor(kind="triaxial"),
    track=Track(sway_deg=(8, 4, 4)),
    noise=Noise(sigma=0),
)


def field_of(scene):
    samples = scene.samples()
    return np.column_stack([samples.columns[name] for name in TRIAXIAL])


def test_platform_field_is_what_the_vector_field_adds_to_the_total():
    earth = field_of(FLIGHT)
    aboard = field_of(FLIGHT.model_copy(update={"aircraft": AIRCRAFT}))
    added = (np.linalg.norm(aboard, axis=1) - np.linalg.norm(earth, axis=1))[1:-1]
    across = np.cross(aboard - earth, earth / 47_000)[1:-1]
    second_order = np.vecdot(across, across) / (2 * 47_000)
    assert np.ptp(added) > 5
    np.testing.assert_allclose(MODEL.platform_field(earth, 0.1), added - second_order, atol=0.01)


def test_fluxgate_errors_are_undone_first():
    earth, gain, offset = field_of(FLIGHT), np.eye(3) + 0.02 * np.tri(3), (200.0, -100.0, 50.0)
    model = Compensation(
        **AIRCRAFT.model_dump(), fluxgate_gain=gain.tolist(), fluxgate_offset_nt=offset
    )
    readings = np.linalg.solve(gain, earth.T).T + offset
    np.testing.assert_allclose(
        model.platform_field(readings, 0.1), MODEL.platform_field(earth, 0.1)
    )


def test_each_value_depends_on_three_rows_only():
    earth = field_of(FLIGHT)[:40]
    alone = [MODEL.platform_field(earth[row : row + 3], 0.1)[0] for row in range(38)]
    np.testing.assert_array_equal(MODEL.platform_field(earth, 0.1), alone)


@pytest.mark.parametrize("bad", [0.0, np.nan, np.inf])
def test_a_dead_fluxgate_row_gives_nan_without_a_warning(bad):
    earth = field_of(FLIGHT)[:9]
    earth[4] = bad
    share = MODEL.platform_field(earth, 0.1)
    assert np.isnan(share[3])
    assert np.isfinite(share[[0, 1, 5, 6]]).all()


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_fewer_than_three_rows_give_nothing(rows):
    assert MODEL.platform_field(np.ones((rows, 3)), 0.1).shape == (0,)


def test_stored_model_comes_back_but_not_from_another_version():
    text = MODEL.model_dump_json()
    assert Compensation.model_validate_json(text) == MODEL
    with pytest.raises(ValidationError, match="version"):
        Compensation.model_validate_json(text.replace('"version":1', '"version":2'))

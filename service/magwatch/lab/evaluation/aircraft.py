"""Compensation calibrated on one simulated flight and tried on another."""

from importlib.util import find_spec

import numpy as np

from magwatch.lab.calibration import band_level, calibrate
from magwatch.lab.evaluation.report import Report, Row
from magwatch.lab.evaluation.scoring import fly, with_passes
from magwatch.lab.evaluation.simulated import RANGE_M
from magwatch.lab.simulation import Aircraft, Earth, Fluxgate, Noise, Scene, Sensor, Track
from magwatch_adapters.samples import TRIAXIAL, Floats, Samples

_RATE_HZ = 10


def compensated_flight(*, peak_nt: float, per_hour: float, passes: int, seed: int) -> Report:
    """The second flight is on a heading that the first did not fly, and in rough air."""
    box = Scene(
        duration_s=600,
        seed=2 * seed,
        sensor=Sensor(rate_hz=_RATE_HZ, fluxgate=Fluxgate(unit=seed)),
        aircraft=Aircraft.random(seed),
        track=Track.calibration_box(),
        earth=Earth(wmm=True),
        noise=Noise(sigma=0.05),
    )
    rough = Track(course_deg=105, sway_deg=(5, 3, 3))
    survey = box.model_copy(update={"track": rough, "seed": 2 * seed + 1})
    first, second = box.samples(), survey.samples()
    calibration = calibrate(first)
    total_nt = second.columns["f"][1:-1]
    own_nt = calibration.compensation.platform_field(_flux(second), 1 / _RATE_HZ)

    scene = with_passes(survey, passes, RANGE_M, peak_nt=peak_nt)
    settings = scene.settings(RANGE_M, false_alarms_per_hour=per_hour)
    bare = scene.model_copy(update={"aircraft": None})
    clean_nt = survey.model_copy(update={"aircraft": None}).samples().columns["f"][1:-1]
    rows: list[Row] = [
        _residual("none", total_nt) | fly(scene, settings).row(),
        _residual("magwatch", total_nt - own_nt)
        | fly(scene, settings, calibration.compensation).row(),
        _residual("no aircraft field", clean_nt) | fly(bare, settings).row(),
    ]
    if find_spec("deinterf"):
        rows.append(_residual("deinterf", deinterf_compensated(first, second)[1:-1]))
    summary: Row = {
        "manoeuvre_noise_peak_to_peak_nt": np.ptp(total_nt - clean_nt),
        "held_out_improvement": calibration.improvement,
    }
    title = f"A simulated aircraft: {peak_nt:g} nT targets, {per_hour:g} false alarms an hour"
    return Report(title=title, rows=rows, summary=summary)


def deinterf_compensated(calibration: Samples, survey: Samples) -> Floats:
    """The survey's total field after deinterf's default compensator. Needs the peers extra."""
    from deinterf.compensator.tmi.linear import TollesLawson
    from deinterf.foundation.sensors import MagVector, Tmi
    from deinterf.utils.data_ioc import DataIoC

    fitted, tried = (
        (DataIoC().with_data(MagVector(*_flux(flight).T)), Tmi(flight.columns["f"]))
        for flight in (calibration, survey)
    )
    return np.asarray(TollesLawson(sampling_rate=_RATE_HZ).fit(*fitted).transform(*tried))


def _flux(samples: Samples) -> Floats:
    return np.column_stack([samples.columns[name] for name in TRIAXIAL])


def _residual(name: str, total_nt: Floats) -> Row:
    return {"compensation": name, "residual_nt": band_level(np.diff(total_nt), 1 / _RATE_HZ)}

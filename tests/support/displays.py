"""Made-up traces, statuses and alarms, as a detector would hand them to a display."""

import numpy as np

from magwatch.messages import Alarm, Status, Trace, Waveform, from_unix

START_S = 1_780_000_000.0
RANGE_M = np.geomspace(150, 900, 8)


def make_trace(first_row, rows, range_m=RANGE_M, channels=("f",)):
    """Noise at 10 Hz, everywhere under a threshold of 30."""
    random = np.random.default_rng(first_row)
    bank = random.uniform(0.1, 0.6, (rows, len(range_m)))
    return Trace(
        time=START_S + np.arange(first_row, first_row + rows) / 10,
        anomaly=random.normal(0, 0.1, (rows, len(channels))),
        channels=channels,
        statistic=30 * bank.max(axis=1, initial=0),
        threshold=np.full(rows, 30.0),
        bank=bank,
        range_m=range_m,
        delay_s=range_m / 36,
    )


def make_status(**fields):
    usual = {"sensor": "tail", "mode": "scalar", "state": "watching", "reason": "all is well"}
    return Status(**usual | fields)


def make_alarm(number=0, state="final", **fields):
    moment = from_unix(START_S + 10 * number)
    waveform = Waveform(
        channels=["f"], unit="nT", seconds=[-1, 0, 1], data=[[0.1, None, -0.1]], fitted=[[0, 1, 0]]
    )
    usual = {
        "id": f"tail-{number}",
        "sensor": "tail",
        "mode": "scalar",
        "cpa_time": moment,
        "raised_time": moment,
        "statistic": 90,
        "threshold": 30,
        "waveform": waveform if state == "final" else None,
    }
    return Alarm(state=state, **usual | fields)

"""Finds magnetic objects in magnetometer data.

The public API is the names below, ``magwatch.receivers`` and ``magwatch.lab.simulation``. Every
other module is private and may change.
"""

from magwatch import receivers
from magwatch.conditioning.compensation.tolles_lawson import Compensation
from magwatch.detection.glrt.window import WindowTest
from magwatch.detector import Detector
from magwatch.messages import Alarm, Status, Trace
from magwatch.settings import DetectorSettings
from magwatch_adapters.errors import InputError
from magwatch_adapters.samples import Samples

__all__ = [
    "Alarm",
    "Compensation",
    "Detector",
    "DetectorSettings",
    "InputError",
    "Samples",
    "Status",
    "Trace",
    "WindowTest",
    "receivers",
]

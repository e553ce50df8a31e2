"""Finds magnetic objects in magnetometer data.

The public API is the names below, ``magwatch.receivers`` and ``magwatch.lab.simulation``. Every
other module is private and may change. Each name is imported when it is first used, so that the
command starts without NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Alarm",
    "Compensation",
    "Detector",
    "DetectorSettings",
    "InputError",
    "Samples",
    "Status",
    "Trace",
    "Track",
    "WindowTest",
    "receivers",
]

if TYPE_CHECKING:
    from magwatch import receivers
    from magwatch.conditioning.compensation.tolles_lawson import Compensation
    from magwatch.detection.glrt.window import WindowTest
    from magwatch.detector import Detector
    from magwatch.messages import Alarm, Status, Trace, Track
    from magwatch.settings import DetectorSettings
    from magwatch_adapters.errors import InputError
    from magwatch_adapters.samples import Samples
else:
    _HOMES = {
        "Alarm": "magwatch.messages",
        "Compensation": "magwatch.conditioning.compensation.tolles_lawson",
        "Detector": "magwatch.detector",
        "DetectorSettings": "magwatch.settings",
        "InputError": "magwatch_adapters.errors",
        "Samples": "magwatch_adapters.samples",
        "Status": "magwatch.messages",
        "Trace": "magwatch.messages",
        "Track": "magwatch.messages",
        "WindowTest": "magwatch.detection.glrt.window",
    }

    def __getattr__(name: str) -> object:
        if name == "receivers":
            return import_module("magwatch.receivers")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})

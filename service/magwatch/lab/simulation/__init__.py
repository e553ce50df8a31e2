"""Simulated recordings with their truth.

>>> scene = Scene(targets=[Target(cpa_s=600, range_m=400, peak_nt=1)])
>>> samples, truth = scene.samples(), scene.truth()

A ``Scene`` is one track past targets, with any sensor. A ``Survey`` is parallel lines over a map.
Every target's field is the exact field of a dipole at each sensor head. Nothing here uses the
basis functions of the detector, so that the one can test the other.
"""

from magwatch.lab.simulation._background import Aircraft, Earth
from magwatch.lab.simulation._glitches import Glitch, random_glitches
from magwatch.lab.simulation._ground import Buried, Geology, TrueObject
from magwatch.lab.simulation._injection import Injector
from magwatch.lab.simulation._noise import Noise
from magwatch.lab.simulation._route import Stop, Taxi
from magwatch.lab.simulation._scene import Navigation, Scene
from magwatch.lab.simulation._sensor import Fluxgate, Sensor
from magwatch.lab.simulation._survey import PRESETS, Preset, SensorPath, Survey
from magwatch.lab.simulation._targets import Passes, Target, Truth
from magwatch.lab.simulation._track import Manoeuvre, SpeedChange, Track, Turn

__all__ = [
    "PRESETS",
    "Aircraft",
    "Buried",
    "Earth",
    "Fluxgate",
    "Geology",
    "Glitch",
    "Injector",
    "Manoeuvre",
    "Navigation",
    "Noise",
    "Passes",
    "Preset",
    "Scene",
    "Sensor",
    "SensorPath",
    "SpeedChange",
    "Stop",
    "Survey",
    "Target",
    "Taxi",
    "Track",
    "TrueObject",
    "Truth",
    "Turn",
    "random_glitches",
]

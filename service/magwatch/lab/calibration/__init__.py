"""Fits a platform's compensation to a flight with manoeuvres, and says how good the fit is."""

from magwatch.lab.calibration._assessment import Calibration, calibrate
from magwatch.lab.calibration._spectra import BAND_HZ, band_level

__all__ = ["BAND_HZ", "Calibration", "band_level", "calibrate"]

"""Simulation, calibration, evaluation and plots: all that runs at a desk, not on watch."""

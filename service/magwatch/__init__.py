"""Finds magnetic objects in magnetometer data."""

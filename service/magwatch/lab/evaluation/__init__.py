"""Experiments that measure detection. Each is a seeded function that returns a ``Report``."""

"""Gaps and glitches."""

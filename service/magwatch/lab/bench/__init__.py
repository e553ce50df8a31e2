"""Measures speed, memory and latency against the project's targets."""

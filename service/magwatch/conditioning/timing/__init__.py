"""The sample rate, the time grid and decimation."""

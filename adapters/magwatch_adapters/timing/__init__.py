"""A time for every sample. The clock is always an argument."""

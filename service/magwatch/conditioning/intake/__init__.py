"""Samples to rows: valid readings, stamps in order, and the channels of a mode."""

"""From samples as they arrive to a clean, evenly spaced series."""

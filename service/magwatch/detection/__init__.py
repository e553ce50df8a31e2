"""From a clean series to passes: noise model, receivers, thresholds and events."""

"""What the service keeps on disk: alarms, samples and noise models."""

"""A recording through the detector that the service uses."""

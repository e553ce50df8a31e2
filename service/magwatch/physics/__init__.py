"""The dipole, the Earth's field and the frames they are measured in."""

"""Bytes in, samples out: no I/O and no clock."""

"""Instrument formats and transports: everything between a wire or a file and a block of samples."""

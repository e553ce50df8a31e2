"""Constant false-alarm rate: null laws, local power, background and threshold."""

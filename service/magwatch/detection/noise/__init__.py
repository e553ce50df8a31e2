"""The noise model, its training, and the whitening filter."""

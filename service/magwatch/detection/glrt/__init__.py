"""The constrained likelihood ratio test on one window."""

"""A survey as one page to hand in."""

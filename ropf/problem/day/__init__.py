"""A day: one problem for each period, which meet only in the positions of their devices."""

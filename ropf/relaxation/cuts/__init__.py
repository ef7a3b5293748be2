"""Cuts that limit the power which the relaxation burns, and the choice of the buses that get them."""

"""The problem as posed: models and variants, their rows in the lifted space, and the verifier of a point."""

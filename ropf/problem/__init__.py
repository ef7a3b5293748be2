"""The problem as posed: models and variants, their rows in the lifted space, results and verification."""

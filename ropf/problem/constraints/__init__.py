"""One family of constraints a file. Each adds its variables and rows to a `LiftedModel`."""

"""The cones of the native solver, each with its Nesterov-Todd scaling."""

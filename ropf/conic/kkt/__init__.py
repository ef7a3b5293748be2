"""The Newton system of the native solver, factored on the clique tree."""

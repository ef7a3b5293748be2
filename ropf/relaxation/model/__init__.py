"""The plain relaxation as a conic program: its cliques, its variables, and the hull of each control."""

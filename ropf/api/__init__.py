"""The public entry points. Each poses a problem, runs the search or the relaxation, and writes up what it found."""

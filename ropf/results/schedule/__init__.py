"""The result of `schedule`: its tables, its file, its summary, and `check`."""

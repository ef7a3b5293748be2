"""Results: what they hold, how they are stored and checked, and how they read."""

"""Turns the best point of a search into advice: the fewest moves, and what each of them is worth."""

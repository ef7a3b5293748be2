"""Narrows the ranges that the cuts rest on, and says which ranges are worth it."""

"""The published methods that the search is compared with."""

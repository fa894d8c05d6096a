"""Scores and their intervals, as numbers. Their words are in `reports`."""

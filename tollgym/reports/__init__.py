"""Comparisons and schemes as words, tables, plots and web pages."""

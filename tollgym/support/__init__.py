"""Errors, files, progress and the cache of results. Nothing here knows about traffic."""

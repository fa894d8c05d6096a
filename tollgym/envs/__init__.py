"""Thin shells over the one day kernel, and the registered tasks."""

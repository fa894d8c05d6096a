"""Stable-Baselines3 training for tollgym, and the agents that it produced.

It is used through `tollgym train` and `tollgym benchmark`, and has no public Python interface.
"""

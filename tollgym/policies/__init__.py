"""Toll policies, one file for each, all with the `predict` of Stable-Baselines3."""

"""Fitting the model to what is observed: one fit, on a replay of days or on an equilibrium."""

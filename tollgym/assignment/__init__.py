"""Route sets, equilibria and their sensitivities: the model at rest."""

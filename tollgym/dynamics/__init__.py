"""The model in motion: the compiled day, its adjoint and the continuous-time limits."""

"""`RandomTown-v0`: one environment for many towns, and the scoring of what was trained on it."""

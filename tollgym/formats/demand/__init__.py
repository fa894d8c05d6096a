"""From lists, matrices and TNTP to trips between nodes."""

"""Links, latencies and demand, and the built-in networks."""

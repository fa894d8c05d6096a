"""From tables, TNTP and GraphML to roads: links, nodes, latencies and turns."""

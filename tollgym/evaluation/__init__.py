"""Playing, scoring and comparing policies."""

"""The environments: a batch behind each library's interface, and what they share."""

"""The shells that give the engine each library's interface."""

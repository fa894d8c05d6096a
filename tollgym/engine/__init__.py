"""What runs a model: the batch, its compiled step and that step's reverse."""

"""What runs a task: the batch, its kernel and threads, and whole episodes under a policy."""

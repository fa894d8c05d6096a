"""`appraise` and `design_tolls`: from a question about constant tolls to a scheme."""

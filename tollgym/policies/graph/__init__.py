"""The policy `graph`: one small set of weights that all links of any network share."""

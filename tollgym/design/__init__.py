"""Constant tolls: how high they are, and on which links."""

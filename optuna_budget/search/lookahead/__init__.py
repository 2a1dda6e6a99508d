"""Partition search with lookahead."""

"""The five papers' experiments, run with the shipped procedures."""

"""Replicating a fixed set of designs, to find the top m or the front."""

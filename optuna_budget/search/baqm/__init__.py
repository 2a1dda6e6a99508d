"""BAQM initial designs, and the groups that they draw from."""

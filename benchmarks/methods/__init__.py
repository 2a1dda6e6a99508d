"""The searches and the readers that are compared."""

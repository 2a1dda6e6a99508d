"""The search that a model guides."""

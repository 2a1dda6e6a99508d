"""The samplers against their peers, on the same evaluations."""

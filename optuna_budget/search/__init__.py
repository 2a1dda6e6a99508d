"""The search procedure of each method: which design to evaluate next, given the results."""

"""The jobs. Each takes a method and a case, and returns an outcome per budget."""

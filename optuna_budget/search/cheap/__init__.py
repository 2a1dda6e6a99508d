"""Features from low-fidelity models, which BAQM hands on to the guided search."""

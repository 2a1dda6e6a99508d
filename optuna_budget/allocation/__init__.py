"""The papers' formulas as pure functions: arrays in, arrays out. Lower values are better."""

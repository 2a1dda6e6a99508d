"""What matters in a study: importances, slices, headroom and the worth of a guide."""

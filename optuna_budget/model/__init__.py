"""What the observations say of the true means. Equation numbers are those of docs/model.md."""

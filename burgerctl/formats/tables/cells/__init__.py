"""What one cell says: a number, a unit, a formula, a mixture or a list."""

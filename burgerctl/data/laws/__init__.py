"""The values that describe a law of a table: oxidation states, patterns and grids."""

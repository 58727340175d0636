"""What can be said of recipes: their properties and novelty, statistics, plots and the report."""

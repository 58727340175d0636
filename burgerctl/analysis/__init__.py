"""Analysis of recipes: their properties and novelty, statistics, plots and reports."""

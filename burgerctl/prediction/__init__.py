"""Learning measured properties from recipes, and predicting them. No module here needs torch."""

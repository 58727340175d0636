"""From a model, a brief and a seed to a numbered stream of recipes that obey it."""

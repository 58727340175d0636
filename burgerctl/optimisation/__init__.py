"""Bayesian optimisation: from the experiments made so far to the next batch. See docs/optimisation.md."""

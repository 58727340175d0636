"""Regression with uncertainty, and the choice of experiments by it. No module here needs torch."""

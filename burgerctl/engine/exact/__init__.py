"""Exact results for a few ingredients: each step's distribution, and the chance of discovery."""

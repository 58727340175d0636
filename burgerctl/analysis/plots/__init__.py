"""Plots. matplotlib is imported only here, and without pyplot, so no display is ever needed."""

"""Descriptors, which say what ingredients and categories are like, so that a model can generalise."""

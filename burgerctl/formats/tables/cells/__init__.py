"""Parsers for one cell, which may hold a number, a unit, a formula, a mixture or a list."""

"""Turns a model, a brief and a seed into a numbered stream of recipes that obey the brief."""

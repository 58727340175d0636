"""Trajectories from recipes to noise and back."""

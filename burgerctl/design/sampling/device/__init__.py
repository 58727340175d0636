"""Sampling that stays on a GPU, from noise to printed amounts. It imports torch."""

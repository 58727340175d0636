"""The sources of candidate experiments."""

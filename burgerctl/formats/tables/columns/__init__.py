"""Deciding each column's role, from the flags, a file of choices, or the evidence of its cells."""

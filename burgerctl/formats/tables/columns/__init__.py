"""What each column is taken for, by the flags, a file of choices, or the evidence of its cells."""

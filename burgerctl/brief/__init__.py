"""What a formulator asks for: its text, its meaning for one model, and whether anything could obey it."""

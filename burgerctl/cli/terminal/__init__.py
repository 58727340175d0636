"""What a command reads from and prints to: pipes, progress, signals, cards and tables."""

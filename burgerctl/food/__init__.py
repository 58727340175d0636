"""What is known about foods alone. The rest of the package treats every ingredient alike."""

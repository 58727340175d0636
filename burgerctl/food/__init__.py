"""Knowledge that applies only to foods. The rest of the package treats every ingredient alike."""

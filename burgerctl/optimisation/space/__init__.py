"""The search space: what may vary, how far, under which laws, and the distance between experiments."""

"""The chance of reaching a target, and the samples that it takes."""

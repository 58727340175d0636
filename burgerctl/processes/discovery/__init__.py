"""The probability of reaching a target, and the number of samples that it takes."""

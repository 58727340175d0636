"""Randomness is passed in. Each block of work has its own stream, named by the seed and its number."""

import numpy as np
from numpy.random import Generator


def stream(seed: int, *key: int) -> Generator:
    """torch's CPU generator keeps 32 bits of a seed, too few for a billion recipes' blocks; this has 128."""
    return Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))

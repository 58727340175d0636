"""Independent random streams. Each block of work gets its own, keyed by the seed and the block's number."""

import numpy as np
from numpy.random import Generator


def stream(seed: int, *key: int) -> Generator:
    """The generator for this seed and key.

    It keeps 128 bits of them. torch's CPU generator keeps 32, too few for the blocks of a billion recipes.
    """
    return Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))

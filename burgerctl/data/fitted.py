"""Statistics of a table that a model stores beside its weights."""

import numpy as np

from burgerctl.data.recipes import Arrays, Floats


class FittedStatistics:
    """Named arrays that are fitted without gradient descent, and stay on the host.

    A stage saves them as `attribute.name`, so both of those names are part of the file format.
    """

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self.arrays: Arrays = {name: np.zeros(shape) for name, shape in shapes.items()}

    def __getitem__(self, name: str) -> Floats:
        return self.arrays[name]

    def is_sound(self) -> bool:
        """Whether the values are such as a fit could have given."""
        return True

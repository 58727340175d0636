"""A part of a file that has been cut out, and can be parsed later and in another process."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes


@dataclass(frozen=True)
class Unparsed:
    """`parse` gives its recipes, and adds their names to the vocabulary.

    `count` is their number, or more where a line holds only spaces. `size` is about their bytes as text.
    """

    count: int
    size: int
    parse: Callable[[Vocabulary], Iterable[Recipes]]

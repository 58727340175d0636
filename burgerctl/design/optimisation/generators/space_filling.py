"""Random mixtures, for a laboratory that has no recipe yet."""

import re

from numpy.random import Generator

from burgerctl.data.errors import UsageError
from burgerctl.data.names import Vocabulary
from burgerctl.data.recipes import Recipes
from burgerctl.data.rescaling import to_total
from burgerctl.design.brief.expressions import unquoted
from burgerctl.design.brief.request import Brief


def random_mixtures(brief: Brief, count: int, rng: Generator) -> Recipes:
    """Points of the simplex of --only and --total, many of them on its faces."""
    if not brief.only or isinstance(brief.only, str) or not isinstance(brief.total, int | float):
        raise UsageError(
            "no input; name a file of recipes, or --candidates or --model, or for a first batch the "
            "ingredients and their sum, as in --only flour,water,salt --total 100"
        )
    pieces = (piece for text in brief.only for piece in re.findall(r"(?:`[^`]*`|[^,])+", text))
    names = Vocabulary(unquoted(piece) for piece in pieces if piece.strip()).frozen()
    if not names or any(name.startswith("@") for name in names) or not brief.total > 0:
        raise UsageError("with no recipes to go by, --only lists ingredients, and --total is positive")
    shares = rng.exponential(size=(count, len(names))) + 0.01
    is_kept = rng.random(shares.shape) < rng.uniform(0.5, 1.2, (count, 1))
    shares *= is_kept | (shares == shares.max(1)[:, None])
    return to_total(Recipes.from_masks(names, shares > 0, shares), brief.total)

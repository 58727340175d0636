"""The recipes that `suggest` is given, in one unit and at one scale."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from burgerctl.data.errors import UsageError
from burgerctl.data.names import Vocabulary, like
from burgerctl.data.recipes import Recipes
from burgerctl.data.rescaling import to_total
from burgerctl.design.brief.expressions import unquoted
from burgerctl.design.brief.request import Brief
from burgerctl.design.suggestion.request import Request
from burgerctl.formats.lab_data import DataSource, in_one_unit, read_lab_data

log = logging.getLogger(__name__)

NOTHING = Recipes.join([])


@dataclass(frozen=True)
class Stock:
    data: Recipes = NOTHING
    pending: Recipes = NOTHING
    candidates: Recipes = NOTHING
    near: Recipes = NOTHING
    drawn: Recipes = NOTHING
    """A model's free samples, or random mixtures, which show what there is to choose from."""

    @classmethod
    def read(
        cls,
        request: Request,
        data: Sequence[DataSource],
        pending: Sequence[DataSource],
        candidates: Sequence[DataSource],
    ) -> "Stock":
        """The other files' columns are taken for what the data's are."""
        measured, near = read_lab_data(data, expected := request.expected), request.brief.near
        properties, settings = (*expected.properties, *measured.property_names()), measured.setting_names()
        expected = replace(
            expected, properties=properties, settings=(*expected.settings, *settings), required=()
        )
        others = pending, candidates, [] if near is None else [near]
        return cls(measured, *(read_lab_data(files, expected) for files in others))

    def aligned(self, total: float | None) -> tuple["Stock", Recipes]:
        """And all of them as one. Only the data's results count: a candidate's stay hidden."""
        parts = [self.data, *map(without_results, (self.pending, self.candidates, self.near, self.drawn))]
        known = in_one_unit([part for part in parts if len(part)])
        usable = {*known.used_names(), *self._drawn_names(known)}
        known = known.over(like((name for name in known.names if name in usable), known.names))
        if total is not None and not len(self.candidates):
            known = _at_total(known, total)
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        return Stock(*(known.take(np.arange(a, b)) for a, b in pairwise(ends))), known

    def _drawn_names(self, known: Recipes) -> list[str]:
        vocabulary = Vocabulary(known.names)
        return [vocabulary.names[at] for at in vocabulary.admit(self.drawn.names)]


def without_results(recipes: Recipes) -> Recipes:
    kept = ("id", "name", "ingredients", "settings", "unit", "keep_case")
    records = recipes.records and [{key: r[key] for key in kept if key in r} for r in recipes.records]
    return replace(recipes, records=records)


def _at_total(known: Recipes, total: float) -> Recipes:
    """Percentages say as much about a batch of 500 g. Recipes of many sizes are left as they are."""
    sums = known.sum_rows(known.amounts)
    others = sums[np.abs(sums / total - 1) > 0.021]
    if len(others) < max(2, 0.1 * len(sums)) or np.mean(np.abs(others / np.median(others) - 1) > 0.021) > 0.1:
        return known
    log.info(
        "the recipes sum to %.4g, so they are taken as proportions of --total %g", np.median(others), total
    )
    return to_total(known, total)


def random_mixtures(brief: Brief, rng: Generator) -> Recipes:
    """For a laboratory with no recipe yet."""
    if not brief.only or isinstance(brief.only, str) or not isinstance(brief.total, int | float):
        raise UsageError(
            "no input; name a file of recipes, or --candidates or --model, or for a first batch the "
            "ingredients and their sum, as in --only flour,water,salt --total 100"
        )
    pieces = (piece for text in brief.only for piece in re.findall(r"(?:`[^`]*`|[^,])+", text))
    names = Vocabulary(unquoted(piece) for piece in pieces if piece.strip()).frozen()
    if not names or any(name.startswith("@") for name in names) or not brief.total > 0:
        raise UsageError("with no recipes to go by, --only lists ingredients, and --total is positive")
    shares = rng.exponential(size=(500, len(names))) + 0.01
    shares *= (rng.random(shares.shape) < rng.uniform(0.5, 1.2, (500, 1))) | (
        shares == shares.max(1)[:, None]
    )
    return to_total(Recipes.from_masks(names, shares > 0, shares), brief.total)

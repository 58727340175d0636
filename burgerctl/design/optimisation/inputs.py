"""The recipes that `suggest` is given, brought to one unit, one scale and one list of ingredients."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from burgerctl.data.names import Vocabulary, like
from burgerctl.data.recipes import Recipes
from burgerctl.data.rescaling import to_total
from burgerctl.data.results import LOCATION, result_names
from burgerctl.design.optimisation.campaign import NO_RECIPES
from burgerctl.design.optimisation.request import Request
from burgerctl.formats.lab_data import in_one_unit, read_lab_data
from burgerctl.formats.reading import DataSource

log = logging.getLogger(__name__)

_SUM_TOLERANCE = 0.021


@dataclass(frozen=True)
class InputRecipes:
    data: Recipes = NO_RECIPES
    pending: Recipes = NO_RECIPES
    candidates: Recipes = NO_RECIPES
    near: Recipes = NO_RECIPES
    sampled: Recipes = NO_RECIPES
    """A model's free samples, which show what there is to choose from."""

    @classmethod
    def read(
        cls,
        request: Request,
        data: Sequence[DataSource],
        pending: Sequence[DataSource],
        candidates: Sequence[DataSource],
    ) -> "InputRecipes":
        """The columns of the other files are taken for what those of the data are."""
        measured = read_lab_data(data, request.expected, layout := request.options.layout)
        expected = replace(
            request.expected,
            properties=(*request.expected.properties, *result_names(measured)),
            settings=(*request.expected.settings, *measured.setting_names()),
            required=(),
            unmeasured=True,
            ingredients=measured.used_names(),
        )
        near = [] if request.brief.near is None else [request.brief.near]
        layout = replace(layout, sheet=())
        return cls(
            measured, *(read_lab_data(files, expected, layout) for files in (pending, candidates, near))
        )

    def aligned(self, total: float | None) -> tuple["InputRecipes", Recipes]:
        """The aligned parts, and all of them as one. Only the data keeps its results."""
        others = self.pending, self.candidates, self.near, self.sampled
        parts = [self.data, *map(_without_results, others)]
        if not any(map(len, parts)):
            return self, NO_RECIPES
        known = in_one_unit([part for part in parts if len(part)])
        vocabulary = Vocabulary(known.names)
        usable = {*known.used_names(), *(vocabulary.names[i] for i in vocabulary.admit(self.sampled.names))}
        known = known.over(like((name for name in known.names if name in usable), known.names))
        if total is not None and not len(self.candidates) and known.sizes.all():
            known = _as_proportions(known, total)
        ends = np.cumsum([0, *map(len, parts)]).tolist()
        return InputRecipes(*(known.take(np.arange(start, stop)) for start, stop in pairwise(ends))), known


def _without_results(recipes: Recipes) -> Recipes:
    kept = ("id", "name", "ingredients", "settings", "unit", "keep_case", LOCATION)
    records = recipes.records and [{key: r[key] for key in kept if key in r} for r in recipes.records]
    return replace(recipes, records=records)


def _as_proportions(known: Recipes, total: float) -> Recipes:
    """Rescale recipes that share another sum: percentages say as much about a batch of 500 g."""
    sums = known.sum_rows(known.amounts)
    others = sums[np.abs(sums / total - 1) > _SUM_TOLERANCE]
    if len(others) < max(2, 0.1 * len(sums)):
        return known
    usual_sum = np.median(others)
    if np.mean(np.abs(others / usual_sum - 1) > _SUM_TOLERANCE) > 0.1:
        return known
    log.info("the recipes sum to %.4g, so they are taken as proportions of --total %g", usual_sum, total)
    return to_total(known, total)

"""Whether a recipe stays within what the data shows jointly, and not only within each range."""

import numpy as np

from burgerctl.data.experiments import Experiments
from burgerctl.data.recipes import Bools, Floats
from burgerctl.design.optimisation.space.search_space import SearchSpace

_MIN_RECIPES = 20
_MAX_RECIPES = 3000
_USUAL_SHARE = 0.95
"""An ingredient that this share of the recipes hold is not left out lightly."""
_COMMON_SHARE = 0.2


def are_unusual(space: SearchSpace, candidates: Experiments) -> Bools:
    """Those that lack an ingredient which nearly all recipes hold, or that break the amounts' correlations.

    For the latter, the correlations add more to the squared Mahalanobis distance than nearly any recipe has
    in all. What --vary declares is free, and so is what the brief fixes or bans.
    """
    known, constraints = space.distinct_recipes, space.constraints
    if len(known) < _MIN_RECIPES or not space.names:
        return np.zeros(len(candidates), bool)
    is_free = np.isnan(constraints.declared_amounts[1]) & np.isnan(constraints.fixed) & ~constraints.banned
    shares = known.counts() / len(known)
    amounts = candidates.recipes.dense()
    lacks_a_usual_one = (amounts[:, is_free & (shares >= _USUAL_SHARE)] == 0).any(1)
    table = known.take(np.arange(0, len(known), 1 + len(known) // _MAX_RECIPES)).dense()
    columns = is_free & (shares >= _COMMON_SHARE) & (np.ptp(table, axis=0) > 0)
    if columns.sum() < 2:
        return np.asarray(lacks_a_usual_one)
    table, amounts = table[:, columns], amounts[:, columns]
    shrinkage = columns.sum() / (columns.sum() + 2 * len(table))
    precision = np.linalg.inv((1 - shrinkage) * np.corrcoef(table.T) + shrinkage * np.eye(columns.sum()))

    def distances(rows: Floats) -> tuple[Floats, Floats]:
        z = (rows - table.mean(0)) / table.std(0)
        return ((z @ precision) * z).sum(1), (z**2).sum(1)

    joint, separate = distances(amounts)
    return np.asarray(lacks_a_usual_one | (joint - separate > np.quantile(distances(table)[0], 0.95)))

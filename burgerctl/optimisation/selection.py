"""Choosing an objective's surrogate, by how well each ranks the table's held-out rows."""

from collections.abc import Callable

import numpy as np

from burgerctl.optimisation.policy import Policy
from burgerctl.prediction.forest import Forest
from burgerctl.prediction.measurements import Measurements
from burgerctl.prediction.surrogate import Surrogate

_SPARSE_SHARE = 0.15
"""A table is sparse if its recipes hold, on average, under this share of its ingredients."""
_GOOD_RANKING = 0.7
_CLEAR_LEAD = 0.15


def _rank_correlation(surrogate: Surrogate) -> float:
    """Spearman's correlation of the results with their held-out predictions, or 0 if either is constant."""
    from scipy.stats import rankdata

    if surrogate.validation is None:
        return 0.0
    measurements, predicted = surrogate.validation
    a, b = (rankdata(values) - (len(values) + 1) / 2 for values in (measurements.values, predicted))
    return float(a @ b / (np.sqrt((a @ a) * (b @ b)) + 1e-300))


def choose_surrogate(
    measurements: Measurements,
    sign: float,
    policy: Policy,
    cross_validated: Callable[[type[Surrogate]], Surrogate],
) -> type[Surrogate]:
    """The policy's surrogate, or the forest. `sign` is 1 if the result is to be high.

    Trees cannot follow a trend past the rows, so at an equal ranking they search worse, and need a clear
    lead. But where a Gaussian process ranks a sparse table poorly, it spends its batches on the rare
    ingredients, and there it needs the clear lead itself.
    """
    if measurements.baseline is not None or len(np.unique(measurements.groups)) < policy.recipes_for_forest:
        return policy.surrogate
    usual, forest = cross_validated(policy.surrogate), cross_validated(Forest)
    lead = _rank_correlation(forest) - _rank_correlation(usual)
    is_sparse = measurements.recipes.sizes.mean() < _SPARSE_SHARE * len(measurements.schema.ingredients)
    if is_sparse and sign > 0:
        # Ranks do not show that a logarithm has flattened the largest results, which are the ones sought.
        lead = max(lead, forest.accuracy.r2 - usual.accuracy.r2)
    lead_needed = -_CLEAR_LEAD if is_sparse and _rank_correlation(usual) < _GOOD_RANKING else _CLEAR_LEAD
    return Forest if lead > lead_needed else policy.surrogate

"""Finding inputs that give a result away, as its replicates or a copy in another unit do."""

from itertools import combinations

import numpy as np

from burgerctl.data.errors import listing, quote
from burgerctl.data.recipes import Floats
from burgerctl.models.prediction.measurements import Measurements

_MIN_ROWS = 6
_MAX_ROWS = 500
_MAX_COLUMNS = 8
_COPY_CORRELATION = 0.99
_MEAN_TOLERANCE = 0.05
"""The usual gap between a result and a mean that it was computed as, in its standard deviations."""


def _inputs(measurements: Measurements) -> dict[str, Floats]:
    recipes = measurements.recipes.part(0, _MAX_ROWS)
    columns = dict(zip(recipes.names, recipes.dense().T))
    for name in recipes.setting_names():
        columns[name] = np.array([x if isinstance(x, float) else 0 for x in recipes.setting_values(name)])
    return {name: column for name, column in columns.items() if np.ptp(column) > 0}


def leak(measurements: Measurements) -> str | None:
    """Words such as `the mean of 'a' and 'b'`, if the result is that or a near copy of an input."""
    values = measurements.values[:_MAX_ROWS]
    if len(np.unique(values)) < _MIN_ROWS:
        return None
    columns = _inputs(measurements)
    correlations = {name: float(np.corrcoef(column, values)[0, 1]) for name, column in columns.items()}
    nearest = sorted(columns, key=lambda name: -correlations[name])[:_MAX_COLUMNS]
    tolerance = _MEAN_TOLERANCE * values.std()
    for size in range(2, len(nearest) + 1):
        for names in combinations([name for name in columns if name in nearest], size):
            gaps = np.abs(np.mean([columns[name] for name in names], 0) - values)
            if 2 * np.count_nonzero(gaps <= tolerance) > len(gaps) and np.quantile(gaps, 0.8) <= tolerance:
                return f"the mean of {listing(list(map(quote, names)))}"
    if nearest and correlations[nearest[0]] >= _COPY_CORRELATION:
        return f"nearly a copy of {quote(nearest[0])} (correlation {correlations[nearest[0]]:.3f})"
    return None
